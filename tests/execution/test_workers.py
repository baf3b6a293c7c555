"""A task that is overdue is stopped, and its worker lives on where it can."""

import os
from contextlib import closing

import numpy as np
import pytest
from worker_tasks import Endless, Whoami

from credit_bench.execution.cache import ResumeCache
from credit_bench.execution.inputs import TaskInputs
from credit_bench.execution.local import LocalWorkers
from credit_bench.execution.pool import OutOfTime, Pool


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="Windows has no signal for this")
@pytest.mark.parametrize("manner", ["stops", "carries on", "deaf"])
def test_only_a_worker_that_does_not_stop_is_replaced(tmp_path, monkeypatch, manner):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    cache = ResumeCache("run")
    endless = Endless(tmp_path / "started", manner)
    with closing(LocalWorkers(1)) as workers, closing(Pool(workers, cache)) as pool:
        workers.share(TaskInputs(np.ones((2, 2)), None, None, None, {}, None, 2, 0), cache.folder)
        (before,) = pool.run([Whoami(1)])
        with pytest.raises(OutOfTime):
            pool.run([endless], deadline=lambda: 0 if endless.sign.exists() else np.inf)
        (after,) = pool.run([Whoami(2)])
    assert (after.value != before.value) == (manner == "deaf")
    assert cache.recall(endless) is None
    cache.close(done=True)
