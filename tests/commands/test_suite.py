"""`suite` and `compare`, as a researcher uses them."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import ROOT, UNEXPLAINED, ask, cli, panel, refused, setup_of, wait_for

import credit_bench
from credit_bench import InputError
from credit_bench.judging.splits import FINAL
from credit_bench.tracking.suites import SuiteRecorder

ROLES = {"target": "default", "group": "firm_id"}
QUICK = {
    "tuning": {"trials": 0},
    "validation": {"folds": 2, "bootstrap": 100},
    "report": UNEXPLAINED,
}
ODD = "=b&_$%{é}#漢"


def write_suite(name, seeds=(0, 1), **keys):
    benchmarks = []
    for seed in seeds:
        panel(250, seed).to_csv(f"firms{seed}.csv", index=False)
        benchmarks.append(
            {"name": [ODD, "b", "c"][seed], "data": {"path": f"firms{seed}.csv", **ROLES}}
        )
    content = {"benchmarks": benchmarks, "models": ["logit", "lda"], **QUICK, **keys}
    Path(f"{name}.yaml").write_text(yaml.safe_dump(content))
    return f"{name}.yaml"


@pytest.fixture(scope="module")
def finished(desk):
    return ask("suite", write_suite("paper", control="lda"), "--out=paper")


def test_a_suite_has_the_figures_of_single_runs(finished):
    results = pd.read_csv("paper/results.csv")
    assert list(results["benchmark"]) == [f"'{ODD}"] * 2 + ["b"] * 2
    alone = credit_bench.run(data="firms1.csv", models=["logit", "lda"], **ROLES, **QUICK)
    figures = ["cv_auc", "holdout_auc", "cv_auc_low", "holdout_lgd", "train_auc"]
    expected = alone.leaderboard.set_index("model").loc[["logit", "lda"], figures]
    np.testing.assert_allclose(results[figures][2:], expected)
    (pair,) = finished["pairs"]
    assert pair["mean_gap"] == pytest.approx(results["cv_auc"] @ [0.5, -0.5, 0.5, -0.5])
    assert "needs at least 6 data sets" in finished["verdict"] and not finished["warnings"]
    models = mlflow.search_runs(
        experiment_names=["paper"],
        filter_string=f"tags.mlflow.parentRunId = '{finished['run_id']}'",
    )
    assert sorted(models["metrics.cv_auc b"]) == pytest.approx(sorted(expected["cv_auc"]))
    assert Path("paper/ranks.pdf").read_bytes().startswith(b"%PDF")
    assert "=b&amp;_$%" in Path("paper/report.html").read_text()


def test_the_table_compiles(finished):
    if not shutil.which("pdflatex"):
        pytest.skip("install pdflatex to run this test")
    Path("paper/main.tex").write_text(
        r"\documentclass{article}\begin{document}\input{table}\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "main.tex"]
    assert subprocess.run(command, cwd="paper", capture_output=True).returncode == 0


@pytest.mark.slow
def test_only_what_is_new_is_fitted_and_a_failure_ends_nothing_else(finished):
    file = write_suite("paper", seeds=(1, 2), models=["logit", "lda", "probit"])
    Path("firms2.csv").write_text("firm_id,default\n1,0\n")
    answer = cli("suite", file, "--out=more")
    assert answer.code == 0 and "The benchmark 'c' failed" in answer.err
    assert "logit: taken from" in answer.err and "logit: CV" not in answer.err
    assert "probit: CV" in answer.err
    before, after = (pd.read_csv(f"{each}/results.csv") for each in ("paper", "more"))
    np.testing.assert_array_equal(after["cv_auc"][:2], before["cv_auc"][2:])
    assert ask("promote", after["run_id"][0], "--model=lda")["alias"] == "champion"
    assert len(credit_bench.load_model("models:/b@champion").score(panel(50))) > 50
    assert ": CV" not in cli("suite", file).err


@pytest.mark.parametrize("changed", ["my_method/__init__.py", "my_method/fit.py", "my_tools.py"])
def test_a_change_of_installed_code_makes_only_its_model_new(tmp_path, monkeypatch, changed):
    site = tmp_path / "site"
    (site / "my_method").mkdir(parents=True)
    (site / "my_method/__init__.py").write_text("from .fit import Model\n")
    (site / "my_method/fit.py").write_text("from my_tools import Model\n")
    (site / "my_tools.py").write_text("from sklearn.naive_bayes import GaussianNB as Model\n")
    (tmp_path / "mine.yaml").write_text("name: mine\nestimator: my_method.Model\n")
    monkeypatch.syspath_prepend(site)

    def fingerprints():
        setup = setup_of(panel(200), models=["logit", "mine"], registry=[tmp_path], **ROLES)
        return np.array([setup.fingerprint, *map(setup.fingerprint_of, setup.entries)])

    before = fingerprints()
    assert list(fingerprints() == before) == [True, True, True]
    with (site / changed).open("a") as file:
        file.write("RATE = 2\n")
    assert list(fingerprints() == before) == [False, True, False]


def test_a_suite_that_is_running_is_not_started_again(desk):
    file = write_suite("twice")
    running = SuiteRecorder("twice", resume=False)
    assert "is still running" in refused("suite", file)
    assert "is still running" in refused("suite", file, "--resume")
    running.end("RUNNING")  # as a colleague's run looks from here
    assert "running elsewhere" in refused("suite", file)
    resumed = SuiteRecorder("twice", resume=True)
    resumed.end("FINISHED")
    assert resumed.run_id == running.run_id


@pytest.fixture
def mixed(desk):
    file = Path(write_suite("mixed"))
    keys = yaml.safe_load(file.read_text())
    keys["benchmarks"][1]["tuning"] = {"metric": "brier"}
    file.write_text(yaml.safe_dump(keys))
    return file


def test_benchmarks_that_are_tuned_by_different_metrics_raise_a_question(mixed):
    asked = refused("suite", mixed)
    assert "--metric brier" in asked and "{metric: auc}" in asked
    assert mlflow.get_experiment_by_name("mixed") is None


@pytest.mark.slow
def test_the_answer_ranks_all_benchmarks_by_one_metric(mixed):
    study = ask("suite", mixed, "--metric=brier")
    runs = [each["run_id"] for each in study["benchmarks"]]
    assert study["metric"] == "cv_brier" and "--metric brier" in refused("compare", *runs)
    assert ask("compare", *runs, "--metric=brier")["models"] == study["models"]


def test_compare_writes_the_same(finished):
    runs = [each["run_id"] for each in finished["benchmarks"]]
    compared = ask("compare", *runs, "--control=lda", "--out=again")
    assert compared["pairs"] == finished["pairs"] and compared["models"] == finished["models"]
    assert Path("again/table.tex").read_text() == Path("paper/table.tex").read_text()
    assert "Did you mean 'lda'" in refused("compare", *runs, "--control=ldx")


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"seed_s": 2}, ["seed_s", "seeds"]),
        ({"metric": "brer"}, ["brer", "brier"]),
        ({"control": "xgboost"}, ["control", "xgboost"]),
        ({"models": ["logti"]}, ["benchmark", "models", "logti"]),
        ({"vary": {"default_rate": [5]}}, ["vary.default_rate"]),
        ({"benchmarks": [{"name": "x", "data": {"path": "a", "traget": "y"}}]}, ["'x'", "traget"]),
        ({"benchmarks": [{"name": "x", "data": {"path": "a"}}] * 2}, ["two benchmarks", "'x'"]),
        ({"benchmarks": ["absent.yaml"]}, ["absent.yaml"]),
    ],
    ids=range(8),
)
def test_a_wrong_suite_is_refused_before_any_fit(desk, keys, words):
    message = refused("suite", write_suite("wrong", **keys))
    assert all(word in message for word in words), message
    assert mlflow.get_experiment_by_name("wrong") is None


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["kfold", "out_of_time"])
def test_samples_are_nested_whole_firms_beside_one_holdout(scheme):
    firms = panel(1500)

    def final(**sample):
        setup = setup_of(firms, time="year", validation={"scheme": scheme, **sample}, **ROLES)
        return setup.plan.splits[FINAL], setup.dataset

    whole, dataset = final()
    small, large = final(sample_rows=2000)[0], final(sample_rows=4000)[0]
    assert set(small.train) < set(large.train) < set(whole.train)
    assert list(small.test) == list(whole.test) and 1980 < len(small.train) <= 2000
    others = np.setdiff1d(whole.train, small.train)
    assert not set(dataset.firm[small.train]) & set(dataset.firm[others])
    for rate in (0.015, 0.08):
        assert dataset.y[final(sample_rate=rate)[0].train].mean() == pytest.approx(rate, rel=0.03)
    with pytest.raises(InputError, match="No sample of whole borrowers"):
        final(sample_rate=0.95)


@pytest.mark.slow
def test_a_learning_curve(fresh_desk):
    panel(2000).to_csv("firms.csv", index=False)
    keys = {"benchmarks": [{"data": {"path": "firms.csv", **ROLES}}], "models": "lightgbm", **QUICK}
    found = credit_bench.suite(keys, vary={"rows": [800, 8000]}, seeds=2, out="curve")
    assert list(found.results["seed"]) == [0, 0, 1, 1]
    assert "More data would probably help" in found.verdict and Path("curve/rows.pdf").exists()


@pytest.mark.slow
def test_a_killed_suite_resumes_to_the_same_result_under_mlflow_run(fresh_desk):
    file = write_suite("long", seeds=(0, 1, 2), models=["logit", "lightgbm"], tuning={"trials": 2})
    with Path("log").open("w") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "credit_bench", "suite", file], stderr=log
        )
        wait_for(lambda: Path("log").read_text().count("logit: CV") == 2)
        process.send_signal(signal.SIGKILL)
        process.wait()
    resumed = ask("suite", file, "--resume")
    Path("other.yaml").write_text(Path(file).read_text())
    command = [sys.executable, "-m", "mlflow", "run", ROOT, "--env-manager=local"]
    done = subprocess.run(
        [*command, "-P", "suite=other.yaml", "-P", "json=true"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    whole = json.loads(done.stdout)
    assert whole["pairs"] == resumed["pairs"]
    assert [each["values"] for each in whole["models"]] == [
        each["values"] for each in resumed["models"]
    ]
    assert (
        len(
            mlflow.search_runs(
                experiment_names=["long"], filter_string="tags.`credit_bench.kind` = 'suite'"
            )
        )
        == 1
    )


@pytest.mark.slow
def test_a_suite_on_dask(finished):
    from distributed import LocalCluster

    file = write_suite("spread")
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        spread = credit_bench.suite(file, scheduler=cluster.scheduler_address)
    here = pd.read_csv("paper/results.csv")
    pd.testing.assert_series_equal(spread.results["cv_auc"], here["cv_auc"])
