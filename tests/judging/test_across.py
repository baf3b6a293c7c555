"""The tests over many data sets, against SciPy and baycomp, and on equally good models."""

from functools import cache

import baycomp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from credit_bench.config.settings import Experiment
from credit_bench.judging import studies
from credit_bench.judging.outcome import outcome_for
from credit_bench.judging.studies import Study, judge, shared_data, verdict_of


def studied(values, figure="cv_auc"):
    """`values` are by data set, seed and model."""
    index = pd.MultiIndex.from_product(
        map(range, values.shape), names=["benchmark", "seed", "model"]
    )
    results = pd.DataFrame({figure: values.ravel(), "seconds": 1.0}, index).reset_index()
    results["model"] = "m" + results["model"].astype(str)
    study = Study("s", results, outcome_for(Experiment()), figure, "m0")
    judge(study)
    return study


def test_the_critical_difference_is_that_of_demsars_table():
    study = studied(np.random.default_rng(0).random((6, 1, 4)))
    assert study.critical_difference == pytest.approx(2.569 * np.sqrt(4 * 5 / 36), abs=1e-3)


def test_the_tests_equal_scipys_and_baycomps():
    values = np.random.default_rng(0).normal([0.8, 0.83, 0.808], 0.02, (12, 3, 3))
    study = studied(values)
    means = values.mean(axis=1)
    assert study.friedman_p == pytest.approx(stats.friedmanchisquare(*means.T).pvalue)
    raw = [stats.wilcoxon(means[:, model], means[:, 0]).pvalue for model in (1, 2)]
    assert [pair.wilcoxon_p for pair in study.pairs] == pytest.approx(raw)
    assert [pair.holm_p for pair in study.pairs] == pytest.approx([2 * raw[0], raw[1]])
    pair = study.pairs[1]
    expected = baycomp.SignedRankTest.probs(
        means[:, 2], means[:, 0], rope=0.01, nsamples=20_000, random_state=0
    )
    assert (pair.p_better, pair.p_equal, pair.p_worse) == pytest.approx(expected, abs=0.015)
    assert "Better than the control, m0: m1 (mean gap 0.03" in verdict_of(study)
    assert "Worse than the control, m0: m2" in verdict_of(studied(values, "cv_brier"))


@pytest.mark.parametrize(("wins", "losses"), [(12, 12), (19, 20)])
def test_large_wins_outweigh_as_many_tiny_losses(wins, losses):
    gaps = np.r_[np.linspace(0.03, 0.05, wins), np.linspace(-0.001, -0.002, losses)]
    values = np.stack([np.full(len(gaps), 0.8), 0.8 + gaps], axis=1)[:, None]
    assert "Better than the control" in verdict_of(studied(values))
    assert "Worse than the control" in verdict_of(studied(values, "cv_brier"))


@pytest.mark.slow
def test_equal_models_are_seldom_told_from_the_control(monkeypatch):
    monkeypatch.setattr(studies, "_POSTERIOR_DRAWS", 10)
    monkeypatch.setattr(studies, "critical_difference", cache(studies.critical_difference))
    rng = np.random.default_rng(1)
    claims = []
    for _ in range(300):  # a model's luck on a data set is the same for all seeds
        values = rng.normal(0.8, 0.01, (10, 1, 4)) + rng.normal(0, 0.002, (10, 3, 4))
        claims.append("than the control" in verdict_of(studied(values)))
    assert np.mean(claims) <= 0.05


def test_files_that_share_rows_are_named():
    rows = {"a": np.arange(1000), "b": np.arange(900, 1100), "c": np.arange(1095, 2000)}
    (warning,) = shared_data({name: name for name in rows}, rows)
    assert warning.endswith("do not: a with b.")
