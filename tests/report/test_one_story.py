"""The verdict, the report, the workbook and the back-test agree, and with the predictions too."""

import re
from html import unescape
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import UNEXPLAINED, Desk, ask, cli, panel, refused, slow_but
from loans import lives, workouts
from pytest import approx
from sklearn.metrics import roc_auc_score, root_mean_squared_error
from small_books import BOOKS

import credit_bench

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CHAMPION = "models:/story@champion"
HORIZON = 3


class Page:
    """What a reader sees in one of our HTML files."""

    def __init__(self, path):
        self.html = Path(path).read_text().split('<script id="data"')[0]
        self.text = self._words(self.html.split("</style>")[1])
        self.lead = self._words(re.search(r'class="text lead">(.*?)</p>', self.html, re.S)[1])
        assert "could not be drawn" not in self.text

    @staticmethod
    def _words(html):
        return " ".join(unescape(re.sub(r"<[^>]+>", " ", html)).split())

    def table(self, title):
        body = re.search(rf">{re.escape(title)}</(?:h3|summary)>(.*?)</table>", self.html, re.S)[1]
        head, *rows = (
            [
                self._words(cell)
                for cell in re.findall(r"<t[hd](?: [^>]*)?>(.*?)</t[hd]>", row, re.S)
            ]
            for row in re.findall(r"<tr>(.*?)</tr>", body, re.S)
        )
        return pd.DataFrame(rows, columns=head).set_index(head[0])


def sheet(path, title):
    found = next(each for each in openpyxl.load_workbook(path) if each["A1"].value == title)
    head, *rows = found.iter_rows(min_row=3, values_only=True)
    return pd.DataFrame(rows, columns=head).set_index(head[0])


def printed(text):
    """The first figure of a text, as any number that would be rounded to it."""
    whole, decimals, unit = re.search(r"(-?\d[\d,]*)(\.\d+)?(%|k|m|bn)?", text).groups("")
    size = {"": 1, "%": 0.01, "k": 1e3, "m": 1e6, "bn": 1e9}[unit]
    last_digit = 10.0 ** -max(len(decimals) - 1, 0)
    return approx(float(whole.replace(",", "") + decimals) * size, abs=0.501 * last_digit * size)


def after(words, text):
    return printed(text.split(words, 1)[1])


def has_defaulted(rows):
    """Whether each start's loan defaults within the horizon. No loan of these is lost to view."""
    default = rows["month"].where(rows["default"] == 1).groupby(rows["loan"]).transform("min")
    return default < rows["month"] + HORIZON


def closed(rows):
    return rows[rows["month"] + HORIZON - 1 <= rows["month"].max()]


class Story(NamedTuple):
    """The recommended model lacks the column `lacks`, so a more complex one leads."""

    label: str
    lacks: str
    figure: object  # of scored rows with their outcomes, by scikit-learn
    outcome: object
    level: str  # the heading of the mean prediction


def macro_auc(rows):
    grades = ["AA", "A", "BBB", "BB"]
    return np.mean([roc_auc_score(rows["rating"] == each, rows[f"p_{each}"]) for each in grades])


STORIES = {
    "default": Story(
        "AUC",
        "leverage",
        lambda rows: roc_auc_score(rows["default"], rows["pd"]),
        lambda rows: rows["default"],
        "Mean PD",
    ),
    "loss_rate": Story(
        "RMSE",
        "ltv",
        lambda rows: root_mean_squared_error(rows["lost"], rows["loss_rate"]),
        lambda rows: rows["lost"],
        "Mean predicted",
    ),
    "lifetime": Story(
        "AUC",
        "risk",
        lambda rows: roc_auc_score(rows["is_bad"], rows["pd"]),
        lambda rows: rows["is_bad"],
        "Mean PD",
    ),
    "grades": Story("Macro AUC", "margin", macro_auc, None, ""),
}


def draw(kind, seed):
    if kind != "lifetime":
        return BOOKS[kind].draw(seed).reset_index(drop=True)
    loans = lives(np.random.default_rng(seed), 900, 10, lost=0)
    return loans.assign(month=loans["month"] + 10 * seed)


@pytest.fixture(scope="module", params=slow_but(["default"], STORIES))
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def result(kind, tmp_path_factory, blank_store):
    book, story = BOOKS[kind], STORIES[kind]
    models = [
        {"model": "lightgbm", "name": "old", "drop": book.drivers},
        {"model": book.model, "name": "simple", "drop": [story.lacks]},
        {"model": "lightgbm", "name": "leader"},
    ]
    with pytest.MonkeyPatch.context() as patch:
        Desk(tmp_path_factory.mktemp(kind), blank_store, patch)
        draw(kind, 0).to_csv("book.csv", index=False)
        draw(kind, 1).to_csv("later.csv", index=False)
        found = credit_bench.run(
            data="book.csv",
            name="story",
            **book.roles,
            models=models,
            trials=0,
            validation={"folds": 2, "bootstrap": 100, "negligible_gap": 0.9},
        )
        assert (found.leaderboard["model"][0], found.recommended) == ("leader", "simple")
        found.report("report.html")
        found.report("report.xlsx")
        assert ask("promote")["model"] == "simple"
        yield found


def scored(kind, path, model=CHAMPION):
    """The rows that have an outcome, with a registered model's answers."""
    rows = pd.read_csv(path)
    rows = rows.join(credit_bench.load_model(model).score(path))
    return closed(rows.assign(is_bad=has_defaulted(rows))) if kind == "lifetime" else rows


def holdout_of(result, rows):
    return rows[rows.index.isin(result.predictions().query("fold == -1")["row"])]


def test_the_verdict_the_report_and_the_workbook_give_the_models_own_figures(kind, result):
    story, page = STORIES[kind], Page("report.html")
    held = holdout_of(result, scored(kind, "book.csv"))
    truth = story.figure(held)
    assert truth == after(f"the {story.label} of simple is ", result.verdict)
    assert truth == printed(page.table("Holdout figures")[story.label]["simple"])
    assert truth == approx(sheet("report.xlsx", "Holdout figures")[story.label]["simple"])

    assert page.lead.startswith("Use simple,") and page.lead.count(". ") == 2
    assert result.verdict.startswith(page.lead) and result.verdict in page.text
    folds = sheet("report.xlsx", "Cross-validated figures")[story.label]
    assert folds["simple"] == after(f"{story.label} of ", page.lead)
    assert abs(folds["simple"] - folds["old"]) == after(f"its {story.label} is ", page.lead)
    assert abs(folds["simple"] - folds["leader"]) == after("gives up ", page.lead)
    gap = sheet("report.xlsx", f"{story.label} against the leader, leader").loc["simple"]
    ends = re.search(r"its lead over simple is \S+ \(95% interval (\S+) to (\S+)\)", page.text)
    sign = 1 if kind == "loss_rate" else -1
    in_the_table = sorted(sign * gap[["Cross-validated gap, from", "Cross-validated gap, to"]])
    assert in_the_table == [printed(ends[1]), printed(ends[2])]

    if story.level:
        stored = page.table("The stored models on the holdout").loc["simple"]
        assert held[BOOKS[kind].answer].mean() == printed(stored[story.level])
        assert story.outcome(held).mean() == printed(stored.iloc[1])
        assert stored[story.level] in page.text.split("A figure is that of simple")[0]


def test_every_section_and_command_has_the_one_subject(kind, result):
    page = Page("report.html")
    titles = " ".join(re.findall(r"<h3>(.*?)</h3>", page.html))
    assert set(
        re.findall(r"(?:for|Cut-offs of|matrix of|RGR\) of) (old|simple|leader)", titles)
    ) == {"simple"}
    ours, _, _ = page.text.partition("save these settings")  # which hold the user's names
    assert "explains simple." in ours and not re.search(r" firms?\b", ours, re.I)
    assert re.findall(r"<option selected>(\w+)", page.html) in ([], ["simple"])
    later = pd.read_csv("later.csv")[:20]
    assert result.score(later).equals(result.score(later, "simple"))
    assert not result.score(later).equals(result.score(later, "leader"))
    assert cli("leaderboard").out.rstrip().endswith(f"promote {result.run_id[:8]}")


def test_the_back_test_gives_the_figures_of_the_scores(kind, result):
    story = STORIES[kind]
    ask("backtest", "later.csv", "--model", CHAMPION, "--out=backtest.html")
    page, rows = Page("backtest.html"), scored(kind, "later.csv")
    assert "Version 1 of story" in page.text and "The figures are those of simple." in page.text
    if kind == "grades":
        line = page.table("Back-test of the grades, counted from 0 for the best, of simple").iloc[
            -1
        ]
        assert len(rows) == printed(line["Rows"])
        assert (rows["grade"] == rows["rating"]).mean() == printed(line["Accuracy"])
    elif kind == "loss_rate":
        line = page.table("Back-test of the loss rates of simple").iloc[-1]
        assert rows["loss_rate"].mean() == printed(line["Mean predicted"])
        assert rows["lost"].mean() == printed(line["Mean realised"])
        money = page.table("In money").iloc[-1]
        predicted, lost = rows["exposure"] @ rows[["loss_rate", "lost"]]
        assert [predicted, lost, 1 - predicted / lost] == [*map(printed, money[:3])]
    else:
        line = page.table("Per period").iloc[-1]
        assert len(rows) == printed(line.get("With outcome", line["Rows"]))
        assert story.outcome(rows).sum() == printed(line["Defaults"])
        assert story.outcome(rows).mean() == printed(line["Default rate"])
        assert rows["pd"].mean() == printed(line["Mean PD"])


def test_a_calibrated_versions_report_is_its_own(kind, result):
    story = STORIES[kind]
    if not story.level:
        assert "level" in refused("calibrate", "--model", CHAMPION, "--long-run-rate=0.2")
        return
    ask("calibrate", "--model", CHAMPION, "--long-run-rate=0.2", "--confirm")
    for name in ("version.html", "version.xlsx"):
        ask("report", "--model", CHAMPION, "--out", name)
    page = Page("version.html")
    assert "<h1>Validation report: version 2 of story</h1>" in page.html
    answer = BOOKS[kind].answer
    own, parents = (
        holdout_of(result, scored(kind, "book.csv", f"models:/story/{number}"))[answer].mean()
        for number in (2, 1)
    )
    assert abs(own - parents) > 0.05
    assert own == printed(re.search(r"version 2 of story \w+ .*?mean \D+(\S+)", page.text)[1])
    line = sheet("version.xlsx", "This version, on the benchmark's holdout rows").loc[story.level]
    assert [own, parents] == approx(list(line))
    if kind == "default":
        grades = sheet("version.xlsx", "Tests per grade, for simple").query("Rows > 0")
        assert np.average(grades["Mean PD"], weights=grades["Rows"]) == approx(own)
        assert list(grades["Defaults"] / grades["Rows"]) == approx(list(grades["Default rate"]))
    elif kind == "lifetime":
        assert sheet("version.xlsx", "Each step, for simple")["Mean PD"][HORIZON] == approx(own)
    else:
        tenths = sheet("version.xlsx", "By tenth of the predicted rate, for simple").dropna()
        assert np.average(tenths["Mean predicted rate"], weights=tenths["Loans"]) == approx(own)


def test_a_lifetime_back_test_agrees_with_itself_where_loans_are_lost(fresh_desk, copy_benchmark):
    copy_benchmark(fresh_desk, "lifetime")
    ask("promote")
    later = lives(np.random.default_rng(5), 1500, 8, lost=0.08)
    later["month"] += 20
    later.to_csv("lost.csv", index=False)
    found = ask("backtest", "lost.csv", "--model=models:/firms@champion", "--out=backtest.html")
    page = Page("backtest.html")
    assert "for a default within 3 periods" in page.text
    table, curve = page.table("Per period"), page.table("Each step, for logit").iloc[-1]
    line = table.iloc[-1]
    assert (curve["Mean PD"], curve["Observed"]) == (line["Mean PD"], line["Default rate"])
    counts = table[["Defaults", "Weighted outcomes"]].replace(",", "", regex=True).iloc[-1]
    assert float(counts.iloc[0]) / float(counts.iloc[1]) == printed(line["Default rate"])
    period = found["periods"][-2]  # its windows are open, but its next month is seen
    defaults = later.query(f"month == {period['period']}")["default"].sum()
    assert np.sum(period["migration"]["counts"], axis=0)[-2] == defaults > 0
    assert (period["light"], period["with_outcomes"]) == ("none", 0)


def test_known_defaults_of_an_open_period_are_no_exits():
    firms = panel(600).assign(pd=0.03)
    last = firms["year"].max()
    found = credit_bench.backtest(
        firms, pd="pd", target="default", group="firm_id", time="year", outcomes_until=last - 2
    )
    counts = np.array(found["periods"][-2]["migration"]["counts"])
    assert counts[:, -2].sum() == firms.query(f"year == {last - 1}")["default"].sum() > 0


def test_open_workouts_and_tiny_losses_in_a_back_test(fresh_desk, copy_benchmark):
    copy_benchmark(fresh_desk, "loss_rate")
    ask("promote")
    later = workouts(np.random.default_rng(3), 400).drop(columns="truth")
    later["year"] = np.repeat([2030, 2031, 2032, 2033], 100)
    later.loc[later["year"] == 2030, "lost"] *= 0.001
    later.loc[[*range(200, 230), *range(305, 400)], "lost"] = np.nan
    later.to_csv("open.csv", index=False)
    ask("backtest", "open.csv", "--model=models:/firms@champion", "--out=backtest.html")
    page = Page("backtest.html")
    table = page.table("Back-test of the loss rates of linear")
    assert list(table["With outcome"]) == ["100", "100", "70", "5", "275"]
    assert table["Light"]["2033"] == "not tested"
    assert page.table("In money")["Loss shortfall"]["2030"] == "< -100%"


def test_nothing_is_taken_in_place_of_a_recommended_incumbent(fresh_desk):
    rng = np.random.default_rng(0)
    risk = rng.normal(size=800)
    true_pd = 1 / (1 + np.exp(1.5 - 2 * risk))
    frame = pd.DataFrame({"rough": risk + rng.normal(size=800), "old_pd": true_pd})
    result = credit_bench.run(
        data=frame.assign(bad=rng.random(800) < true_pd),
        target="bad",
        incumbent="old_pd",
        models=["logit"],
        validation={"folds": 2, "bootstrap": 100},
        trials=0,
        report=UNEXPLAINED,
    )
    assert result.verdict.startswith("Keep the incumbent,")
    assert "--model logit" in refused("promote")
    with pytest.raises(credit_bench.InputError, match="keeping your incumbent"):
        result.score(frame)
    assert result.predictions()["pd"].isin(true_pd).all()
    result.report("report.html")
    assert "Cut-offs of incumbent" in Page("report.html").text
    assert ask("promote", "--model=logit")["alias"] == "champion"
