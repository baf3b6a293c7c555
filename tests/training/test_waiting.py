"""Waits in short steps."""

import signal
import subprocess
import sys
import time
from concurrent.futures import Future

import pytest

from credit_bench.training.pool import as_finished

WAITS_FOR_EVER = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
import polars
from concurrent.futures import Future
from credit_bench.training.pool import as_finished
print(flush=True)
list(as_finished([Future()]))
"""


@pytest.mark.parametrize("seconds", [0, 0.3])
def test_only_what_is_done_in_time_is_returned(seconds):
    done, late = Future(), Future()
    done.set_result(1)
    assert list(as_finished([late, done], seconds)) == [done]


@pytest.mark.skipif(sys.platform == "win32", reason="It sends a POSIX signal.")
def test_ctrl_c_ends_a_wait_although_polars_has_taken_the_signal():
    command = [sys.executable, "-c", WAITS_FOR_EVER]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as waiting:
        try:
            waiting.stdout.readline()
            time.sleep(0.3)
            waiting.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in waiting.communicate(timeout=30)[1]
        finally:
            waiting.kill()
