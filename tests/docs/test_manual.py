"""The manual's examples run, and its links and lists of keys are right."""

import re
import runpy
import shlex

import pytest
from helpers import ROOT, cli, panel

from credit_bench.config import settings
from credit_bench.config.suite import SuiteKeys
from credit_bench.learners.cards import Card
from credit_bench.outcomes.default.measures import DEFAULT_METRICS
from credit_bench.outcomes.grades.measures import GRADE_METRICS
from credit_bench.outcomes.lifetime.measures import LIFETIME_METRICS
from credit_bench.outcomes.loss_rate.measures import LOSS_METRICS

PAGES = sorted((ROOT / "docs").glob("*.md"))
BLOCK = re.compile(
    r"(?<!<!-- not run -->\n)^```(sh|python|yaml)\n(.*?)^```", re.DOTALL | re.MULTILINE
)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_run(page, fresh_desk):
    panel(400).to_csv("firms.csv", index=False)
    later = panel(400, seed=1)
    later.assign(year=later["year"] + 7).to_csv("later.csv", index=False)
    for language, text in BLOCK.findall(page.read_text()):
        if language == "sh":
            for command in text.replace("\\\n", "").splitlines():
                program, *arguments = shlex.split(command)
                answer = cli(*arguments)
                assert (program, answer.code) == ("credit-bench", 0), answer.err
                assert "failed" not in answer.out
            continue
        path = fresh_desk.folder / (text.split()[1] if language == "yaml" else "example.py")
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
        if language == "python":
            runpy.run_path(str(path))


@pytest.mark.slow
def test_the_notebook_runs(fresh_desk):
    import nbformat
    from nbclient import NotebookClient

    notebook = NotebookClient(nbformat.read(ROOT / "docs/example.ipynb", 4)).execute()
    assert (fresh_desk.folder / "backtest.html").exists() and notebook.cells[-1].outputs


@pytest.mark.parametrize("short", ["PD", "AUC", "ALE", "RGA", "RGR", "PSI", "BGEVA", "LGD", "KS"])
def test_the_glossary_spells_out_the_abbreviations(short):
    assert f"\n| {short} | " in (ROOT / "docs/glossary.md").read_text()


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "README.md", ROOT / "CHANGELOG.md"], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def keys_in_tables(page, heading=None):
    """The names in the first cell of each table row that has a description in its last."""
    text = (ROOT / "docs" / page).read_text()
    if heading:
        text = text.split(f"## {heading}\n")[1].split("\n## ")[0]
    cells = re.findall(r"(?m)^\|([^|]+)\|(?:.*\|)?[^|]*\w[^|]*\|$", text)
    return {name for cell in cells for name in re.findall(r"`(?:\w+\.)?(\w+)`", cell)}


@pytest.mark.parametrize(
    ("keys", "page", "heading"),
    [
        (settings.OwnBins.model_fields, "scorecards.md", None),
        (set(Card.model_fields) - {"sources"}, "plugins.md", None),
        (DEFAULT_METRICS, "metrics.md", None),
        (GRADE_METRICS, "grades.md", None),
        (LOSS_METRICS, "loss-rates.md", None),
        (LIFETIME_METRICS, "lifetime.md", None),
        (SuiteKeys.model_fields, "suites.md", None),
    ],
)
def test_every_key_has_a_row_in_its_own_table(keys, page, heading):
    assert set(keys) - keys_in_tables(page, heading) == set()


def test_a_word_in_the_text_does_not_count_as_a_key():
    assert "`isotonic`" in (ROOT / "docs/experiment-file.md").read_text()
    assert not {"isotonic", "seed"} & keys_in_tables("experiment-file.md", "validation")
