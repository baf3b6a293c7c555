"""A setting's flag, keyword and line in the manual all follow from its one declaration."""

import runpy
from pathlib import Path

import pytest
from typer.main import get_command

from credit_bench.commands.cli import app
from credit_bench.config.loading import load_experiment
from credit_bench.errors import InputError

DOCS = Path(__file__).parents[2] / "docs"
BLOCKS = [
    *("Experiment", "ModelChoice", "Data", "Reading", "Features", "Validation", "Tuning"),
    *("Money", "Report", "BacktestSettings", "CalibrateSettings"),
]


def test_the_manuals_tables_are_those_of_the_declarations():
    with_tables = runpy.run_path(str(DOCS / "settings_tables.py"))["with_tables"]
    pages = {path.name: path.read_text("utf-8") for path in DOCS.glob("*.md")}
    stale = [name for name, text in pages.items() if with_tables(text) != text]
    assert stale == [], "run python docs/settings_tables.py"
    for name in BLOCKS:
        assert sum(f"<!-- settings: {name} -->" in text for text in pages.values()) == 1


def test_each_flag_of_run_is_a_keyword_too():
    flags = {each.name for each in get_command(app).commands["run"].params}
    keywords = flags - {"experiment", "data", "resume", "json"}
    assert {"target", "history", "scheme", "trials", "jobs"} < keywords
    load_experiment(None, dict.fromkeys(keywords))  # it refuses a keyword that it does not know
    given = load_experiment(None, {"scheme": "nested", "trials": "3", "history": True})
    assert (given.validation.scheme, given.tuning.trials, given.features.history) == (
        "nested",
        3,
        True,
    )


def test_a_wrong_value_is_named_as_its_flag_or_else_by_its_place_in_the_file(tmp_path):
    (path := tmp_path / "study.yaml").write_text("tuning: {trials: many}")
    with pytest.raises(InputError, match=r"study.yaml', under tuning.trials: .* 'many'"):
        load_experiment(path, {"seed": "1"})
    with pytest.raises(InputError, match=r"^In the setting trials \(--trials\): .* 'x'"):
        load_experiment(path, {"trials": "x"})
