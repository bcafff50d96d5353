"""The clock under small programs that wait as the daemons do."""

import os

import pytest

from tests.lab.clock.support import in_seal

pytestmark = pytest.mark.lab

HOUR = "struct.pack('ll', 3600, 0)"
WAITS = {
    "ppoll": f"libc.ppoll(None, 0, {HOUR}, None)",
    "poll": "select.poll().poll(3600_000)",
    "epoll_pwait": "libc.epoll_pwait(libc.epoll_create1(0), bytes(16), 1, 3600_000, None)",
    "sleep": "libc.sleep(3600)",
    "condition": "libc.pthread_cond_timedwait(ctypes.create_string_buffer(64), "
    "ctypes.create_string_buffer(64), struct.pack('ll', round(began) + 3600, 0))",
}


@pytest.mark.parametrize("wait", WAITS.values(), ids=WAITS)
def test_an_hours_wait_takes_an_hour_of_the_labs_time(wait):
    code = (
        f"began = time.monotonic(); {wait}; print(time.monotonic() - began); select.poll().poll()"
    )
    assert in_seal(f"daemon('a', {code!r}); await asyncio.sleep(4000)") == "3600.0\n"


def test_the_clock_stands_while_a_process_works():
    code = (
        "began = time.monotonic()\n"
        "while time.process_time() < 0.5: pass\n"
        "print(time.monotonic() - began); select.poll().poll()"
    )
    said = in_seal(f"daemon('a', {code!r}); await asyncio.sleep(0.001); print('later')")
    assert said == "0.0\nlater\n"


def test_a_message_is_read_only_when_the_timers_of_its_instant_have_run():
    sender = (
        "select.poll().poll(50); os.write(0, b'x')\n"
        "until = time.process_time() + 0.3\n"
        "while time.process_time() < until: pass\n"
        "print('timer done'); select.poll().poll()"
    )
    reader = "(p := select.poll()).register(0, 1); p.poll(); print('read'); select.poll().poll()"
    said = in_seal(f"""
        out, into = os.pipe()
        daemon("a", {sender!r}, stdin=into), daemon("b", {reader!r}, stdin=out)
        await asyncio.sleep(1)
    """)
    assert said == "timer done\nread\n"


def test_a_wait_goes_on_when_the_clock_begins_to_run():
    code = "select.poll().poll(300); print('woken'); select.poll().poll()"
    said = in_seal(f"""
        daemon("a", {code!r})
        await driver().idle()
        print("runs", flush=True), driver().run()
        began = time.monotonic()
        await asyncio.sleep(0.4), await driver().idle()
        print(time.monotonic() - began >= 0.4)
    """)
    assert said == "runs\nwoken\nTrue\n"


@pytest.mark.skipif(not os.access("/dev/fuse", os.W_OK), reason="this user has no FUSE")
def test_the_clock_stands_while_a_process_waits_for_a_shared_folder(tmp_path):
    """The VM's is on FUSE. Here its server is stopped while a daemon looks for a file."""
    body = f"""
        import signal, threading
        os.mkdir("{tmp_path}/shared")
        fuse = subprocess.Popen(["bindfs", "-f", "--no-allow-other", "/usr", "{tmp_path}/shared"])
        while not os.path.ismount("{tmp_path}/shared"): time.sleep(0.01)
        driver().threads.is_on_fuse = True
        fuse.send_signal(signal.SIGSTOP)
        threading.Timer(1, fuse.send_signal, [signal.SIGCONT]).start()
        daemon("a", "os.path.exists('{tmp_path}/shared/x'); print('read'); select.poll().poll()")
        await asyncio.sleep(1), print("later")
    """
    assert in_seal(body) == "read\nlater\n"
