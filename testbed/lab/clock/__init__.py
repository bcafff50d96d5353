"""The lab's clock, which stands still while anything works and jumps when everything waits.

The time is in a page of memory that the lab's processes share (`clock.c`). The daemons preload
that library, and Python calls it (`lab_time`). A thread that waits leaves in the page when it is
due. The lab's own process (`driver`) waits until every thread sleeps (`threads`), moves the time
to the earliest of these, and wakes those that are due. They run alone until they sleep again, and
only then may other threads take what was sent to them, so that no timer races a message.

The clock can also run at the host's pace, as it does for `clock: wall` and for a user's programs.
"""
