"""Tasks for the tests of workers, in a module that a worker can import."""

import os
import time
from dataclasses import dataclass

from credit_bench.training.inputs import Task


@dataclass
class Whoami(Task):
    asked: int

    def run(self, inputs):
        return os.getpid()


@dataclass
class Endless(Task):
    def run(self, inputs):
        time.sleep(1000)


@dataclass
class Slow(Task):
    seconds: float

    def run(self, inputs):
        time.sleep(self.seconds)
