import pytest
import yaml
from helpers import ROOT

from credit_bench import InputError
from credit_bench.config.loading import dump_experiment, load_experiment
from credit_bench.config.settings import Experiment
from credit_bench.config.suite import load_suite
from credit_bench.judging.outcome import outcome_for
from credit_bench.learners.entries import choose_entries
from credit_bench.training.suite import check_suite

LAUGHS = "a0: &a0 [ha]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 10}]\n" for k in range(9))


def test_flags_override_and_paths_start_at_the_file(tmp_path):
    (path := tmp_path / "study.yaml").write_text(
        "data: {path: rows.csv, target: a, positive: no}\ntuning: {trials: 5, method: tpe}"
    )
    found = load_experiment(path, {"trials": 0, "target": "b"})
    assert (found.name, found.data.path, found.data.positive) == (
        "study",
        str(tmp_path / "rows.csv"),
        ["no"],
    )
    assert (found.data.target, found.tuning.trials, found.tuning.method) == ("b", 0, "tpe")
    assert Experiment(**yaml.safe_load(dump_experiment(found))) == found


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("seed: 1\nseed: 2", "twice"),
        ("data: {path: '${NO_SUCH_FOLDER}/a.csv'}", "NO_SUCH_FOLDER"),
        ("a: !!python/name:os.getcwd", "not valid YAML"),
        ("validation: {holdout: 30}", "validation.holdout"),
        ("? [a]\n: 1", "not valid YAML"),
        ("models: " + "[" * 60 + "]" * 60, "more than 50 deep"),
        ("models: " + "{a: " * 5000 + "}" * 5000, "more than 50 deep"),
        ("models: &a [*a]", "more than 50 deep"),
        (LAUGHS, "more than 1,000,000"),
    ],
    ids=range(9),
)
def test_faults_are_named(tmp_path, text, words):
    (path := tmp_path / "study.yaml").write_text(text)
    with pytest.raises(InputError, match=words):
        load_experiment(path, {})


def test_an_alias_repeats_a_value(tmp_path):
    (path := tmp_path / "study.yaml").write_text("data: {drop: &ids [a, b], categorical: *ids}")
    assert load_experiment(path, {}).data.categorical == ["a", "b"]


@pytest.mark.parametrize(
    ("keys", "count"),
    [({"seeds": 1_000_000}, "1,000,000"), ({"seeds": 4000, "vary": {"rows": [5, 6, 7]}}, "12,000")],
)
def test_a_suite_of_too_many_benchmarks_is_refused(keys, count):
    with pytest.raises(InputError, match=f"{count} benchmarks, and the limit is 10,000"):
        load_suite({"benchmarks": [{"data": {"path": "a.csv"}}], **keys}, {})


@pytest.mark.parametrize(
    "path", sorted((ROOT / "experiments").glob("*.yaml")), ids=lambda path: path.name
)
def test_the_ready_experiments_name_known_models(path, monkeypatch):
    if path.stem.endswith("_suite"):
        monkeypatch.setenv("CREDIT_BENCH_DATA", "unread")
        assert check_suite(load_suite(path, {}))
        return
    experiment = load_experiment(path, {"path": "unread.csv"})
    assert choose_entries(experiment, outcome_for(experiment).kind)[0]
