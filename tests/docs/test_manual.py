"""The manual's examples run, and its links and lists of keys are right."""

import re
import runpy
import shlex

import pytest
from helpers import ROOT, cli, panel
from pydantic import BaseModel

from credit_bench.catalog.cards import Card
from credit_bench.config import settings
from credit_bench.validation.measures import DEFAULT_METRICS, GRADE_METRICS

PAGES = sorted((ROOT / "docs").glob("*.md"))
BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```(sh|python|yaml)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_examples_run(page, fresh_desk):
    panel(400).to_csv("firms.csv", index=False)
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


@pytest.mark.parametrize("page", [*PAGES, ROOT / "README.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_key_and_metric_is_described():
    sections = [each for each in vars(settings).values() if isinstance(each, type) and issubclass(each, BaseModel)]
    keys = {key for section in [*sections, Card] for key in section.model_fields} | {*DEFAULT_METRICS, *GRADE_METRICS}
    assert keys - set(re.findall(r"\w+", " ".join(page.read_text() for page in PAGES))) <= {"sources"}
