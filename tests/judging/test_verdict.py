"""Ties, the recommended model and the verdict's words, on scores whose true quality is known."""

import numpy as np
import pandas as pd
import pytest
from helpers import logistic_labels
from pytest import approx
from scipy.special import expit
from scipy.stats import norm
from sklearn.metrics import roc_auc_score

from credit_bench.config.settings import Experiment
from credit_bench.judging.benchmark import Benchmark, Result
from credit_bench.judging.differences import largest_gaps, p_against_best
from credit_bench.judging.outcome import outcome_for
from credit_bench.judging.predictions import decide, figures, joined
from credit_bench.judging.standings import add_own_figures, rank
from credit_bench.records import Details, Facts, plain

RNG = np.random.default_rng(0)
SIZE = 12_000
RISK, NOISE, OTHER_NOISE = RNG.normal(size=(3, SIZE))
ROWS = pd.DataFrame(
    {
        "row": range(SIZE),
        "firm": range(SIZE),
        "y": logistic_labels(1.5 * RISK - 3, RNG),
        "amount": 1.0,
    }
)
SLOTS = ROWS.assign(repeat=0, fold=np.maximum(ROWS["row"] % 7 - 2, -1))
HELD = SLOTS["fold"] == -1


def standings(scores, slots=SLOTS, **settings):
    """`scores` come from the simplest model to the most complex."""
    settings["validation"] = {"bootstrap": 300} | settings.get("validation", {})
    facts = Facts.model_construct(classes=[], within_folds=True, test_to_train=0.25)
    benchmark = Benchmark("", Experiment(**settings), facts, ROWS)
    for complexity, (name, score) in enumerate(scores.items()):
        predictions = decide(benchmark.outcome, slots, expit(score))[0]
        details = Details(card={"complexity": complexity})
        add_own_figures(details, benchmark.outcome, joined(predictions, ROWS))
        benchmark.results[name] = Result(name, details=details, predictions=predictions)
    return plain(rank(benchmark))


def draws(estimate, error, seed):
    return np.r_[estimate, np.random.default_rng(seed).normal(estimate, error, 20_000)]


def test_two_models_get_the_one_sided_normal_test():
    gains = {"best": draws(0.80, 0.006, 0), "other": draws(0.785, 0.008, 1)}
    assert p_against_best(gains) == approx({"best": 1, "other": norm.sf(1.5)}, abs=0.005)
    assert largest_gaps(gains["best"], {"other": gains["other"]})["other"] == approx(
        0.015 + 0.01645, abs=0.0005
    )


def test_many_models_get_dunnetts_critical_value():
    """Dunnett's one-sided 5% point for nine comparisons with a shared control is 2.42."""
    rivals = {str(k): draws(0.8, 0.01 / np.sqrt(2), k) for k in range(9)}
    for shortfall, tied in ((0.0235, True), (0.025, False)):
        assert (
            p_against_best(rivals | {"x": draws(0.8 - shortfall, 0.01 / np.sqrt(2), 9)})["x"]
            >= 0.05
        ) == tied


def test_identical_models_tie_and_a_model_without_a_figure_is_not_ruled_out():
    gains = {"a": draws(0.8, 0.01, 0), "b": draws(0.8, 0.01, 0), "c": np.full(20_001, np.nan)}
    assert p_against_best(gains) == {"a": 1, "b": 1, "c": 1}


def test_a_real_lead_is_claimed_with_its_money():
    found = standings({"logit": RISK + 1.5 * NOISE, "forest": RISK})
    assert found["recommended"] == "forest" and not found["leaderboard"][1]["tied"]
    assert (
        found["verdict"].count("more than noise") == 2
        and "No simpler model is both tied" in found["verdict"]
    )


def test_a_simpler_model_that_is_as_good_is_recommended():
    found = standings({"weak": NOISE, "logit": RISK + 0.15 * NOISE, "forest": RISK})
    assert (found["leaderboard"][0]["model"], found["recommended"]) == ("forest", "logit")
    assert "logit is simpler and is shown to be within 0.010 of forest" in found["verdict"]


def test_the_verdict_opens_with_the_model_its_worth_and_its_price():
    found = standings({"weak": RISK + 2 * NOISE, "logit": RISK + 0.15 * NOISE, "forest": RISK})
    forest, logit, weak = found["leaderboard"]
    assert found["opening"] == (
        f"Use logit, which has a cross-validated AUC of {logit['cv_auc']:.3f}. Against the "
        f"baseline, weak, its AUC is {logit['cv_auc'] - weak['cv_auc']:.3f} better and its "
        f"cross-validated loss is {1 - logit['cv_lgd'] / weak['cv_lgd']:.1%} lower. It gives up "
        f"{forest['cv_auc'] - logit['cv_auc']:.3f} in AUC against the leader, forest, which is "
        "more complex."
    )
    assert found["verdict"].startswith(found["opening"])
    gap = next(
        each
        for each in found["differences"]
        if (each["model"], each["against"], each["metric"]) == ("logit", "leader", "cv_auc")
    )
    assert f"(95% interval {-gap['high']:.3f} to {-gap['low']:.3f})" in found["verdict"]


def test_a_lead_that_may_be_noise_says_so_in_the_opening():
    found = standings({"logit": RISK + 0.85 * NOISE, "forest": RISK + 0.735 * OTHER_NOISE})
    assert "but both differences may be noise. It is also the leader" in found["opening"]


def test_the_loss_that_ranks_the_models_is_not_counted_twice():
    found = standings({"weak": RISK + 2 * NOISE, "forest": RISK}, tuning={"metric": "lgd"})
    assert "its LGD is" in found["opening"] and "loss" not in found["opening"]


def test_a_tiny_lead_is_not_shown_as_zero():
    found = standings({"logit": RISK + 0.02 * NOISE, "forest": RISK})
    leader, other = (line["cv_auc"] for line in found["leaderboard"])
    assert 0 < leader - other < 0.0005
    assert f"It gives up {leader - other:.5f} in AUC against the leader, forest" in found["verdict"]


def test_an_incumbent_that_is_as_good_is_kept():
    found = standings({"incumbent": RISK + 0.15 * NOISE, "forest": RISK})
    assert found["recommended"] == "incumbent" and found["verdict"].startswith("Keep the incumbent")


def test_a_tied_simpler_model_with_a_small_estimated_gap_is_recommended():
    found = standings({"logit": RISK + 0.85 * NOISE, "forest": RISK + 0.78 * OTHER_NOISE})
    leader, other = found["leaderboard"]
    assert (leader["model"], other["tied"], found["recommended"]) == ("forest", True, "logit")
    assert "That the gap is under 0.010 is not shown at 95%" in found["verdict"]
    assert "clearly too" not in found["verdict"]


def test_a_tie_with_a_large_estimated_gap_is_not_a_recommendation():
    found = standings({"logit": RISK + 0.85 * NOISE, "forest": RISK + 0.735 * OTHER_NOISE})
    leader, other = found["leaderboard"]
    assert leader["cv_auc"] - other["cv_auc"] > 0.01
    assert (leader["model"], other["tied"], found["recommended"]) == ("forest", True, "forest")
    assert (
        "cannot tell forest from logit" in found["verdict"]
        and "more than noise" not in found["verdict"]
    )


def test_the_negligible_gap_is_a_setting_and_some_metrics_have_none():
    scores = {"logit": RISK + 0.5 * NOISE, "forest": RISK}
    assert standings(scores)["recommended"] == "forest"
    assert standings(scores, validation={"negligible_gap": 0.1})["recommended"] == "logit"
    by_brier = standings(scores | {"logit": RISK + 0.15 * NOISE}, tuning={"metric": "brier"})
    assert by_brier["recommended"] == "forest" and "negligible_gap" in by_brier["verdict"]


@pytest.mark.parametrize("where", [HELD, ~HELD], ids=["holdout", "folds"])
def test_money_needs_both_the_folds_and_the_holdout(where):
    verdict = standings({"logit": RISK + np.where(where, 1.5, 0.02) * NOISE, "forest": RISK})[
        "verdict"
    ]
    assert "both figures are more than noise" not in verdict


@pytest.mark.parametrize(
    "score", [NOISE, np.where(HELD, NOISE, RISK)], ids=["nowhere", "in the folds only"]
)
def test_no_signal_is_said_so(score):
    verdict = standings({"logit": OTHER_NOISE, "forest": score})["verdict"]
    assert verdict.startswith("No model is shown to beat chance") and "recommended" not in verdict


def test_without_a_holdout_the_verdict_says_so():
    assert "no holdout" in standings({"logit": RISK}, SLOTS.assign(fold=ROWS["row"] % 5))["verdict"]


def test_a_folds_level_changes_no_ranking_figure():
    found = standings({"plain": RISK, "shifted": RISK + SLOTS["fold"].clip(lower=0).to_numpy()})
    plain, shifted = (
        [line[f"cv_{key}"] for key in ("auc", "ks", "h_measure", "lgd")]
        for line in found["leaderboard"]
    )
    assert plain == approx(shifted) and all(line["tied"] for line in found["leaderboard"])


def test_grades_are_compared_within_folds_too():
    y = np.digitize(RISK + NOISE, [-1, 1])[:900]
    fold = np.arange(900) // 300
    odds = np.exp(np.outer(RISK[:900] + 2 * fold, [-1, 0, 1]))
    table = pd.DataFrame(
        odds / odds.sum(axis=1, keepdims=True), columns=["p_A", "p_B", "p_C"]
    ).assign(y=y, fold=fold)
    outcome = outcome_for(Experiment(data={"grades": True}), ["A", "B", "C"])
    per_fold = [
        roc_auc_score(rows["y"], rows.iloc[:, :3], multi_class="ovr")
        for _, rows in table.groupby("fold")
    ]
    assert figures(outcome, table, table)["macro_auc"] == approx(np.mean(per_fold))
