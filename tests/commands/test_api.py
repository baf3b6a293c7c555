"""A notebook user never needs the shell."""

import subprocess
import sys

import matplotlib
import numpy as np
import optuna
import pandas as pd
import pytest
import shap
from helpers import ROLES, ROOT, ask, panel
from pytest import approx
from scipy.special import expit

import credit_bench

matplotlib.use("agg")
FIRMS = panel(600)


@pytest.fixture(scope="module")
def ran(desk):
    stump = {"model": "decision_tree", "params": {"max_depth": 1}}
    return credit_bench.run(
        data=FIRMS,
        **ROLES,
        models=[stump, "lightgbm"],
        trials=5,
        name="firms",
        validation={"folds": 2, "bootstrap": 100},
        quiet=True,
    )


@pytest.fixture(scope="module")
def result(ran):
    return credit_bench.load_run("firms")


def test_a_stored_run_is_the_run(ran, result):
    pd.testing.assert_frame_equal(result.leaderboard, ran.leaderboard)
    pd.testing.assert_frame_equal(result.predictions(), ran.predictions())
    pd.testing.assert_frame_equal(result.score(FIRMS), ran.score(FIRMS))
    assert (result.verdict, result.recommended) == (ran.verdict, "lightgbm")


def test_promote_and_load_the_champion(result):
    with pytest.warns(UserWarning, match="recommends lightgbm"):
        assert result.promote("decision_tree")["alias"] == "champion"
    told = result.promote(
        data=panel(600, seed=1).assign(firm_id=lambda frame: "new " + frame["firm_id"])
    )
    assert told["comparison"]["better"] and set(told) == set(ask("promote"))
    answer = credit_bench.load_model(told["uri"]).score(FIRMS.head(), reasons=3)
    assert (
        answer["pd"].tolist() == result.score(FIRMS.head())["pd"].tolist() and "reason_3" in answer
    )


def test_shap_values_add_up_and_plot(result):
    held = result.predictions().query("fold == -1").head(100)
    found = result.shap_values(FIRMS.iloc[held["row"]])
    assert expit(found.base_values + found.values.sum(axis=1)) == approx(held["score"].to_numpy())
    swarm = shap.plots.beeswarm(found, show=False)
    assert "leverage" in [tick.get_text() for tick in swarm.get_yticklabels()]
    matplotlib.pyplot.close()
    fall = shap.plots.waterfall(found[0], show=False)
    sector = FIRMS["sector"][held["row"].iloc[0]]
    assert any(
        sector in tick.get_text() for axes in fall.figure.axes for tick in axes.get_yticklabels()
    )


def test_the_report_says_which_values_raise_the_risk(result):
    figure = result.charts["directions"]
    line = list(figure.layout.yaxis.ticktext).index("return_on_assets")
    effects = {trace.name: np.array(trace.x)[np.array(trace.y) == line] for trace in figure.data}
    assert effects["Lowest values"][0] > 0 > effects["Highest values"][0]


def test_the_trials_are_an_optuna_study(result, desk):
    trials = pd.read_csv(desk.artifact(result.leaderboard["run_id"][0], "trials.csv"))
    for _ in range(2):
        study = result.study("lightgbm", storage="sqlite:///optuna.db")
    assert len(study.trials) == 5 and study.best_trial.number == trials["chosen"].idxmax()
    assert study.best_params["num_leaves"] == trials["params.num_leaves"][study.best_trial.number]
    for plot in ("optimization_history", "slice", "parallel_coordinate", "timeline"):
        assert getattr(optuna.visualization, f"plot_{plot}")(study).data


@pytest.mark.slow
def test_a_type_checker_sees_the_public_names(tmp_path):
    names = [*credit_bench.__all__, *(f"models.{name}" for name in credit_bench.models.__all__)]
    lines = "".join(f"reveal_type(credit_bench.{name})\n" for name in names)
    (tmp_path / "use.py").write_text(f"import credit_bench\n{lines}")
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--cache-dir",
        tmp_path,
        "--config-file=",
        "--ignore-missing-imports",
        "--follow-imports=silent",
        "--no-site-packages",  # reading the libraries takes a minute, and no name is theirs
    ]
    told = subprocess.run(
        [*command, tmp_path / "use.py"], cwd=ROOT, capture_output=True, text=True
    ).stdout
    assert told.count("Revealed type") == len(names) and 'is "Any"' not in told
