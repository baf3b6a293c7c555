"""Bins, information values, PSI and calibration tests, on the cases that quantiles and large
samples miss.
"""

import numpy as np
import pandas as pd
import pytest
from helpers import logistic_labels, setup_of
from pytest import approx
from scipy.special import expit

from credit_bench.data.schema import Variable
from credit_bench.features.binning import bin_edges
from credit_bench.features.profile import screen
from credit_bench.metrics.significance import grade_tests, hosmer_lemeshow_of_grades, spiegelhalter
from credit_bench.models import ScorecardClassifier
from credit_bench.scoring.drift import Histogram, Tally
from credit_bench.scoring.policy import GEOMETRIC_SCALE, grade_numbers

RNG = np.random.default_rng(0)
FILED = (RNG.random(4000) > 0.02).astype(float)
BAD = logistic_labels(-3.6 + 4.5 * (1 - FILED), RNG)


def information(**columns):
    frame = pd.DataFrame(columns)
    return screen(setup_of(frame, target="bad").dataset).set_index("variable")["information_value"]


def tally(development, later, variable=None):
    found = Tally(Histogram.of(development, variable))
    found.add(later)
    return found


def test_a_rare_low_value_is_seen_as_well_as_a_rare_high_one():
    values = information(filed=FILED, unfiled=1 - FILED, bad=BAD)
    assert values["filed"] == approx(values["unfiled"]) and values["filed"] > 1
    low, high = (
        ScorecardClassifier().fit(x[:, None], BAD).predict_proba(x[:, None])
        for x in (FILED, 1 - FILED)
    )
    assert low == approx(high) and low[FILED == 0, 1].min() > 0.5
    assert (
        tally(FILED, 1 - FILED).psi == approx(tally(1 - FILED, FILED).psi)
        and tally(FILED, 1 - FILED).psi > 5
    )


@pytest.mark.parametrize(("value", "share"), [(-999, 0.02), (999, 0.02), (0, 0.3)])
def test_a_point_mass_has_a_bin_of_its_own(value, share):
    rng = np.random.default_rng(1)
    values = np.where(rng.random(4000) < share, value, rng.normal(size=4000))
    bins = np.searchsorted(bin_edges(values, 10), values)
    assert set(values[bins == bins[values == value][0]]) == {value}


@pytest.mark.parametrize("levels", [50, 800])
def test_a_category_of_many_levels_drifts_only_when_it_changes(levels):
    variable = Variable(name="region", label="region", levels=[str(k) for k in range(levels)])
    development, alike = np.random.default_rng(2).integers(levels, size=(2, 3000)).astype(float)
    assert tally(development, alike, variable).psi < 0.1
    assert tally(development, np.full(500, 7.0), variable).has_drifted


def test_the_information_value_of_many_levels_sees_the_small_ones_but_no_noise():
    rng = np.random.default_rng(3)
    level, other = rng.integers(100, size=(2, 8000))
    level[:2000] = rng.integers(20, size=2000)  # the commonest levels are all alike
    bad = logistic_labels(np.where(level < 20, -2.2, -2.5 + 1.2 * (-1) ** level), rng)
    values = information(region=[f"r{k}" for k in level], noise=[f"n{k}" for k in other], bad=bad)
    assert values["region"] > 0.4 and values["noise"] < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("wrong_by", "least", "most"), [(0, 0, 0.025), (1.5, 0.8, 1)])
def test_calibration_lights_on_300_rows(wrong_by, least, most):
    rng, red = np.random.default_rng(4), []
    for _ in range(200 if not wrong_by else 30):
        log_odds = rng.normal(-4, 1.2, 300)
        pds, y = expit(log_odds), logistic_labels(log_odds + wrong_by, rng)
        grades = pd.DataFrame({"y": y, "pd": pds}).groupby(grade_numbers(pds, GEOMETRIC_SCALE))
        counts = (
            grades.size().to_numpy(),
            grades["y"].sum().to_numpy(),
            grades["pd"].mean().to_numpy(),
        )
        red.append([hosmer_lemeshow_of_grades(*counts) < 0.01, spiegelhalter(y, pds) < 0.01])
        assert (grade_tests(*counts)["binomial_p"][counts[1] == 0] == 1).all()
    assert ((least <= np.mean(red, axis=0)) & (np.mean(red, axis=0) <= most)).all()
