"""Settings and tables that each part once handled alone, and that went wrong together."""

import numpy as np
import pandas as pd
import pytest
from helpers import logistic_labels, monthly, rated, results_of, setup_of, write_plugin
from pytest import approx
from scipy.special import expit

from credit_bench import InputError, LoadedModel
from credit_bench.config.loading import dump_experiment, load_experiment
from credit_bench.data.special import likely_codes
from credit_bench.models import FitWarning, LogitClassifier, ScorecardClassifier

RNG = np.random.default_rng(0)
SMOOTH = pd.DataFrame(
    {"utilisation": RNG.beta(2, 3, 5000).round(2), "income": RNG.integers(10, 90, 5000)}
)
SMOOTH["bad"] = logistic_labels(-2.5 + 4 * SMOOTH["utilisation"] - 0.03 * SMOOTH["income"], RNG)


def fitted(model, frame=SMOOTH, **settings):
    (result,) = results_of(frame, models=[model], trials=0, **settings).values()
    return result


@pytest.fixture(scope="module")
def card():
    return LoadedModel(fitted("scorecard").model)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["xgboost", "catboost", "scorecard"])
def test_a_population_rate_costs_no_ranking(model):
    balanced = SMOOTH.groupby("bad").head(450)
    plain, weighted = (
        fitted(model, balanced, validation=validation).details.metrics["cv_auc"]
        for validation in ({}, {"population_rate": 0.008})
    )
    assert weighted > plain - 0.025 > 0.65


def test_a_table_of_counts_is_refused_with_the_way_to_expand_it():
    cells = (SMOOTH // [0.2, 20, 1]).value_counts().rename("n").reset_index()
    with pytest.raises(InputError, match="one row per borrower"):
        setup_of(cells, target="bad", weight="n")
    sample = (SMOOTH // [0.2, 20, 1]).assign(n=5 - 4 * SMOOTH["bad"])
    assert len(setup_of(sample, target="bad", weight="n").dataset.y) == 5000


def test_catboost_takes_a_sampler():
    result = fitted({"model": "catboost", "sampling": "undersample"}, SMOOTH[:1500])
    assert result.details.metrics["cv_auc"] > 0.7


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "params"),
    [
        ("lightgbm", {"metric": "average_precision"}),
        ("xgboost", {"eval_metric": "aucpr"}),
        ("catboost", {"eval_metric": "F1", "custom_metric": ["Recall"]}),
        ("catboost", {"eval_metric": "MCC"}),
    ],
)
def test_early_stopping_follows_the_metrics_own_direction(model, params):
    frame = pd.DataFrame(np.random.default_rng(1).normal(size=(1000, 6))).add_prefix("x")
    frame["bad"] = frame.sum(axis=1) > 0
    details = fitted({"model": model, "params": params}, frame).details
    assert details.params["rounds"] > 20 and max(details.curve.loss) < 0


def test_xgboosts_own_missing_value_is_refused():
    result = fitted({"model": "xgboost", "params": {"missing": 0}})
    assert result.status == "failed" and "--missing 0" in result.reason


def test_grades_named_by_their_classes_take_no_protected_column():
    with pytest.raises(InputError, match="--protected cannot be used"):
        setup_of(rated(), target="rating", classes=["AA", "A", "BBB", "BB"], protected="noise")


def test_only_may_name_a_ratio_and_may_not_be_empty(tmp_path):
    ratios = {"burden": "utilisation / `income`", "twice": "abs(burden) * 2e0", "other": "income"}
    dataset = setup_of(SMOOTH, target="bad", only=["twice"], features={"ratios": ratios}).dataset
    assert dataset.schema.names == ["twice"]
    assert dataset.x[:, 0] == approx(2 * SMOOTH["utilisation"] / SMOOTH["income"])
    with pytest.raises(InputError, match="lists no column"):
        setup_of(SMOOTH, target="bad", only=[])
    (tmp_path / "old.yaml").write_text("format: 2\ndata: {only: []}")
    (tmp_path / "new.yaml").write_text(dump_experiment(load_experiment(None, {})))
    assert [load_experiment(path, {}).data.only for path in tmp_path.iterdir()] == [[], []]


def test_a_reason_points_the_way_that_risk_runs():
    answers = LoadedModel(fitted("lightgbm").model).score(SMOOTH, reasons=2)
    reasons = " ".join(answers.filter(like="reason").stack().dropna())
    assert "utilisation is high" in reasons and "income is low" in reasons
    assert "utilisation is low" not in reasons and "income is high" not in reasons


def test_single_precision_gets_the_same_points(card, tmp_path):
    singles = SMOOTH.astype("float32")
    singles.to_parquet(tmp_path / "singles.parquet")
    expected = list(card.score(SMOOTH)["points"])
    forms = [singles, singles.astype("Float32"), tmp_path / "singles.parquet"]
    forms.append({name: cells.to_numpy() for name, cells in singles.items()})
    for form in forms:
        assert list(card.score(form)["points"]) == expected
    distinct = singles.drop_duplicates("utilisation")
    one_by_one = [card.score(row)["points"].item() for _, row in distinct.iterrows()]
    assert one_by_one == [expected[k] for k in distinct.index]


def test_a_value_far_outside_the_training_range_gets_a_note():
    frame = SMOOTH.assign(score=RNG.integers(400, 841, 5000))
    model = LoadedModel(fitted("logit", frame).model)
    with pytest.warns(UserWarning, match="Far outside"):
        notes = model.score(frame[:4].assign(score=[5, 380, 900, 9999]))["notes"]
    assert list(notes != "") == [True, False, False, True] and "400 to 900" in notes[0]


def test_a_single_value_gets_its_own_bin_only_if_it_differs_from_its_neighbours():
    def single_bins(seed, jump):
        rng = np.random.default_rng(seed)
        age = rng.integers(20, 56, 3500)
        log_odds = -3 + ((age - 38) / 12) ** 2 + jump * (age == 55)
        y = rng.random(3500) < expit(log_odds)
        edges = ScorecardClassifier().fit(age[:, None], y).bins_[0].edges
        return (np.bincount(np.searchsorted(edges, np.arange(20, 56))) == 1).any()

    assert np.mean([single_bins(seed, 0) for seed in range(60)]) <= 0.1
    assert np.mean([single_bins(seed, 2) for seed in range(10)]) == 1


def test_labels_whose_window_passes_the_end_of_the_file_are_warned_of():
    def open_warnings(frame):
        setup = setup_of(frame, target="bad", group="firm", time="month", horizon=4)
        return [each.message for each in setup.dataset.findings.items if each.kind == "open"]

    frame = monthly()
    assert "last 3 periods" in open_warnings(frame)[0]
    assert not open_warnings(frame.assign(bad=frame["bad"].where(frame["month"] < 201910)))


def test_favourite_amounts_are_no_codes():
    amounts = RNG.uniform(50, 100, 3000).round(1)
    assert likely_codes(np.r_[amounts, [80] * 2000, [90] * 500, [95] * 300]) == []
    assert likely_codes(np.r_[amounts, [0] * 2000, [98] * 500]) == [98]


def test_collinear_columns_are_named():
    frame = SMOOTH.assign(double=2 * SMOOTH["income"])
    with pytest.warns(FitWarning, match="mean little: (income, double|double, income)"):
        LogitClassifier().fit(frame.drop(columns="bad"), frame["bad"])


def test_debugging_shows_where_a_workers_fault_arose(tmp_path, monkeypatch, capsys):
    folder = write_plugin(tmp_path / "cards", "faulty", "1 / 0")
    assert fitted("faulty", registry=[folder]).status == "failed"
    assert "Traceback" not in capsys.readouterr().err
    monkeypatch.setenv("CREDIT_BENCH_DEBUG", "1")
    fitted("faulty", registry=[folder])
    assert 'faulty_model.py", line' in capsys.readouterr().err
