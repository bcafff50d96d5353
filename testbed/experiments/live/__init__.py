"""`testbed run --live`: a running lab in the browser."""
