"""A task that is overdue ends with its worker, and a new worker takes the next one."""

import time
from contextlib import closing

import numpy as np
import pytest
from worker_tasks import Endless, Slow, Whoami

from credit_bench.training.inputs import TaskInputs
from credit_bench.training.pool import OutOfTime, Pool, ResumeCache
from credit_bench.training.workers import LocalWorkers


def test_a_worker_is_replaced_only_if_it_is_long_overdue(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    cache = ResumeCache("run")
    endless = Endless()
    with closing(LocalWorkers()) as workers, closing(Pool(workers, cache)) as pool:
        workers.share(TaskInputs(np.ones((2, 2)), None, None, None, {}, None, 2, 0), cache.folder)
        (before,) = pool.run([Whoami(1)])
        with pytest.raises(OutOfTime):
            pool.run([Slow(0.3)], deadline=time.monotonic() + 0.1)
        (spared,) = pool.run([Whoami(3)])
        with pytest.raises(OutOfTime):
            pool.run([endless], deadline=time.monotonic() + 1)
        (after,) = pool.run([Whoami(2)])
    assert spared.value == before.value != after.value
    assert cache.recall(endless) is None
    cache.close(done=True)
