"""The examples in the docstrings of the Python interface run, on a desk with its own store."""

import doctest
import importlib
from pathlib import Path

import matplotlib.pyplot
import optuna
import pytest
import shap
import yaml
from helpers import panel

import credit_bench

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MODULES = ["credit_bench.commands.api", "credit_bench.commands.api_results"]
EXAMPLES = [
    found
    for module in MODULES
    for found in doctest.DocTestFinder().find(importlib.import_module(module))
    if found.examples
]


@pytest.fixture(scope="module")
def names(desk):
    """What an example may take for granted: these names, these files, and a champion `firms`."""
    firms = panel(300)
    later = panel(300, seed=1).assign(year=lambda rows: rows["year"] + 8)
    firms.to_csv("firms.csv", index=False)
    later.to_csv("later.csv", index=False)
    later.head(20).drop(columns="default").to_csv("new.csv", index=False)
    roles = {"target": "default", "group": "firm_id", "time": "year"}
    few = {"validation": {"folds": 2, "bootstrap": 100}, "report": {"explain": []}}
    benchmarks = [
        {"name": name, "data": {"path": f"{name}.csv", **roles}} for name in ("firms", "later")
    ]
    suite = {"benchmarks": benchmarks, "models": ["logit", "lda"], **few}
    Path("suite.yaml").write_text(yaml.safe_dump(suite))
    credit_bench.run(data="later.csv", models=["logit", "lightgbm"], trials=0, **roles, **few)
    result = credit_bench.run(
        data="firms.csv", models=["logit", "lightgbm"], trials=2, **roles, **few
    )
    return {
        "credit_bench": credit_bench,
        "optuna": optuna,
        "shap": shap,
        "frame": firms.assign(pd=result.score(firms)["pd"]),
        "result": result,
        "model": credit_bench.load_model(result.promote()["uri"]),
    }


@pytest.mark.slow
@pytest.mark.parametrize("examples", EXAMPLES, ids=lambda examples: examples.name.split(".", 3)[-1])
def test_a_docstrings_examples_run(examples, names):
    """A line that shows no output may print anything. One that shows some must print that."""
    for example in examples.examples:
        example.want = example.want or "..."
    examples.globs = dict(names)
    report = []
    failed, _ = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples, out=report.append)
    matplotlib.pyplot.close("all")
    assert not failed, "".join(report)
