"""Every public function and class explains its parameters, its result and its use."""

import inspect
import re

import pytest
from helpers import ROOT

import credit_bench

PUBLIC = {
    name: getattr(module, name)
    for module in (credit_bench, credit_bench.metrics, credit_bench.models, credit_bench.testing)
    for name in module.__all__
    if callable(getattr(module, name)) and not name.endswith(("Error", "Warning"))
}
MADE_BY_US = ("BacktestResult", "BenchmarkResult", "LoadedModel", "SuiteResult")


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_lists_the_parameters_the_result_and_an_example(name):
    documented = PUBLIC[name]
    _, *parts = re.split(r"(?m)^(\w+)\n-{3,}\n", documented.__doc__ and inspect.getdoc(documented))
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    assert ">>>" in sections["Examples"]
    assert (
        {"Attributes"} <= set(sections)
        if inspect.isclass(documented)
        else {"Returns", "Raises"} & set(sections)
    )
    if name not in MADE_BY_US:
        listed = re.findall(r"(?m)^\*{0,2}(\w+)", sections.get("Parameters", ""))
        assert sorted(listed) == sorted(inspect.signature(documented).parameters)


def test_no_example_is_skipped():
    sources = (ROOT / "credit_bench").rglob("*.py")
    assert [path.name for path in sources if "+SKIP" in path.read_text("utf-8")] == []
