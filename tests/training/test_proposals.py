"""Searches, on a function whose best settings are known."""

import numpy as np
import pytest

from credit_bench.config.settings import Dimension
from credit_bench.training.proposals import propose
from credit_bench.training.trials import Trial, simplest_trial

SPACE = {
    "rate": Dimension(low=0.001, high=1.0, log=True),
    "depth": Dimension(low=1, high=20, simpler="low"),
}


def searched(method, seed):
    trials = []
    while len(trials) < 16 and (params := propose(SPACE, trials, method, 17, seed)):
        trials.append(
            Trial(params, -((np.log10(params["rate"]) + 1) ** 2) - (params["depth"] - 7) ** 2 / 50)
        )
    return trials


@pytest.mark.parametrize("method", ["bayes", "tpe", "random", "grid"])
def test_a_search_repeats_itself_but_no_trial(method):
    tried = [tuple(trial.params.values()) for trial in searched(method, 1)]
    assert (
        tried == [tuple(trial.params.values()) for trial in searched(method, 1)]
        and len(set(tried)) == 16
    )


def test_the_gaussian_process_beats_chance():
    bayes, random = (
        np.mean([max(trial.gain for trial in searched(method, seed)) for seed in range(5)])
        for method in ("bayes", "random")
    )
    assert bayes > random / 3


def test_the_one_se_rule_takes_the_simplest_close_trial():
    trials = [
        Trial({"rate": 0.1, "depth": depth}, gain, [gain - 0.01, gain + 0.01])
        for depth, gain in ((9, 0.80), (4, 0.795), (2, 0.78))
    ]
    assert simplest_trial(SPACE, trials).params["depth"] == 4
