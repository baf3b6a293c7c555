"""The cache that --resume reads."""

import pickle

from credit_bench.records import digest
from credit_bench.training.inputs import Reply
from credit_bench.training.pool import ResumeCache


def test_a_reply_of_another_version_is_ignored():
    cache = ResumeCache("old")
    cache.keep("task", Reply(value=7))
    assert cache.recall("task").value == 7
    for module, name in [("credit_bench.engine.tasks", "Reply"), ("credit_bench.errors", "Memory")]:
        (cache.folder / digest(repr("task"))).write_bytes(
            pickle.GLOBAL + f"{module}\n{name}\n.".encode()
        )
        assert cache.recall("task") is None
    cache.close(done=True)
