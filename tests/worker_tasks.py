"""Tasks for the tests of workers, in a module that a worker can import."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

from credit_bench.execution.inputs import Task


@dataclass
class Whoami(Task):
    asked: int

    def run(self, inputs):
        return os.getpid()


@dataclass
class Endless(Task):
    sign: Path
    manner: str

    def run(self, inputs):
        if self.manner == "deaf":
            signal.signal(signal.SIGUSR1, signal.SIG_IGN)
        try:
            self.sign.touch()
            time.sleep(1000)
        except BaseException:
            if self.manner != "carries on":
                raise
        return "half done"
