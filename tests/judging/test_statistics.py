"""The bootstrap, and the curves of grades."""

import numpy as np
import pandas as pd
from pytest import approx
from scipy.special import expit

from credit_bench import metrics
from credit_bench.config.settings import Experiment
from credit_bench.judging.differences import bootstrap
from credit_bench.judging.predictions import decide
from credit_bench.outcomes.default.outcome import DefaultFlag
from credit_bench.outcomes.grades.pages import GRID, GradeCurves

RNG = np.random.default_rng(0)
TRUTH = expit(RNG.normal(-3, 1.2, 20_000))
SLOTS = pd.DataFrame(
    {
        "row": range(20_000),
        "y": (RNG.random(20_000) < TRUTH).astype(int),
        "amount": 1.0,
        "repeat": 0,
    }
)
SLOTS = SLOTS.assign(fold=SLOTS["row"] % 6 - 1, firm=SLOTS["row"])


def outcome(**settings):
    return DefaultFlag(Experiment(**settings))


def test_the_bootstrap_resamples_firms_not_rows():
    once = decide(outcome(), SLOTS.head(6000), TRUTH[:6000])[0].assign(amount=1.0, firm=range(6000))
    copied = pd.concat([once] * 4, ignore_index=True)
    first, second = (
        bootstrap(outcome(), {"m": table}, "holdout", 200)["m"]["auc"] for table in (once, copied)
    )
    assert first == approx(second) and first.std() > 0.01


def test_the_weighted_roc_has_the_gini_auc_as_its_area():
    probabilities = np.random.default_rng(0).dirichlet([1, 2, 3], 2000)
    y = (np.random.default_rng(1).random((2000, 1)) > probabilities.cumsum(axis=1)).sum(axis=1)
    curves = GradeCurves(pd.DataFrame({"y": y, "firm": range(2000)}), probabilities, probabilities)
    assert np.trapezoid(curves.weighted()[0], GRID) == approx(
        metrics.gini_auc(y, probabilities), abs=0.003
    )
    middle = pd.DataFrame(curves.at_thresholds().rows).iloc[70]
    assert middle["recall"] - middle["false_alarms"] > 0.2
