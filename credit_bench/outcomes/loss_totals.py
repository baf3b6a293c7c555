"""Adds up the expected losses and the provisions of a book, and lists them."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.data.findings import Findings
from credit_bench.data.periods import steps_of
from credit_bench.data.roles import firm_hashes, firm_names
from credit_bench.data.snapshots import NO_TIME, TimeCells
from credit_bench.errors import plural
from credit_bench.files.chunk import Chunk, read_words
from credit_bench.files.layout import matching
from credit_bench.records import Row, plain
from credit_bench.report.blocks import COUNT, Column, Table, titled
from credit_bench.scoring.scorer import Scorer

PAST_HORIZON, OUTSIDE_RANGE = "past_horizon", "outside_range"  # parts of a provision
_FEW_REPEATS = 0.1  # of the rows; with no more, the periods need not be read
_SUMS = ["rows", "amount", "expected_loss"]
_HEADS = {"expected_loss": "Expected loss", "provision": "Provision"}


class Totals:
    """Adds up the losses by grade. Rows of several periods may be no book, and then stay apart."""

    def __init__(
        self,
        scorer: Scorer,
        learnt: Data,
        times: TimeCells | None,
        weights: dict[str, float],
        findings: Findings,
    ) -> None:
        self._weights = weights  # of the scenarios
        self._learnt, self._times, self._findings = learnt, times, findings
        self._grades = list(getattr(scorer.policy, "scale", []))
        ids = [name for name in scorer.schema.ids if not (times and name == times.name)]
        self._id = learnt.group if learnt.has_group else next(iter(ids), None)
        self._sums: list[pd.DataFrame] = []  # of each chunk, by the cell of its time and by grade
        self._provisions: list[pd.DataFrame] = []  # alike, and by stage
        self._loans: list[pd.DataFrame] = []  # of each chunk, each row's id and cell of time
        self._has_times = False
        self._ends: set[str] = set()  # enough of them to tell whether they differ

    def add(self, chunk: Chunk, losses: pd.DataFrame) -> None:
        cells = self._times.add(chunk) if self._times else NO_TIME
        self._has_times |= bool(np.any(cells != NO_TIME))
        for name in matching(self._id or "", chunk.frame)[:1]:
            loans = pd.DataFrame({"id": firm_hashes(firm_names(chunk.frame[name])), "cell": cells})
            self._loans.append(loans[loans["id"] != 0])
        for name in matching(self._learnt.end or "", chunk.frame)[:1]:
            self._ends.update(read_words(chunk.frame[name]).fillna("").unique()[:2])
        lines = losses.assign(cell=cells, rows=1)
        known = lines.dropna(subset="expected_loss").groupby(["cell", "grade"])
        self._sums.append(known[_SUMS + self._of_scenarios("expected_loss")].sum())
        if "provision" in lines:
            lines["is_blank"] = lines["provision"].isna()
            self._provisions.append(lines.groupby(["cell", "grade", "stage", "is_blank"]).sum())

    def _of_scenarios(self, loss: str) -> list[str]:
        return [f"{loss}_{name}" for name in self._weights]

    def document(self) -> dict[str, Any]:
        sums = pd.concat(self._sums).reset_index()
        times = self._times if self._has_times else None
        if len(self._ends) > 1:  # running loans all have a blank end, or all the file's date
            return self._of_a_tape(sums, times)
        loans = pd.concat(self._loans) if self._loans else None
        repeats = 0.0 if loans is None else loans["id"].duplicated().mean()
        learnt = self._learnt
        was_a_panel = learnt.follows_loans and not learnt.end
        if times and (was_a_panel if loans is None else repeats > _FEW_REPEATS):
            periods = _periods_of(times)
            if loans is None or _come_again(loans.join(periods, on="cell")):
                return self._of_a_panel(sums.join(periods, on="cell"), periods["period_number"])
        elif learnt.follows_loans and learnt.event != "row" and repeats >= 0.5:
            self._warn(
                "There are no totals, since loans have several rows and would count as often. If "
                "the file is a panel, name its periods with --time."
            )
            return {"expected_loss": []}
        if repeats > 0 and self._provisions:
            self._warn(
                f"{repeats:.1%} of the rows repeat an id in '{self._id}', and count as loans."
            )
        return self._of_a_book(sums)

    def _of_a_book(self, sums: pd.DataFrame, cells: pd.Index | None = None) -> dict[str, Any]:
        """Gives the totals of loans that stand side by side: of all, or at these cells of time."""
        sums = sums if cells is None else sums[sums["cell"].isin(cells)]
        document: dict[str, Any] = {"expected_loss": self._by_grade(sums, _SUMS)}
        scenarios = pd.DataFrame(self._weights.items(), columns=["scenario", "weight"])
        scenarios["expected_loss"] = sums[self._of_scenarios("expected_loss")].sum().to_numpy()
        if self._provisions:
            lines = pd.concat(self._provisions).reset_index()
            lines = lines if cells is None else lines[lines["cell"].isin(cells)]
            document["provision"] = self._provision(lines)
            scenarios["provision"] = lines[self._of_scenarios("provision")].sum().to_numpy()
        if self._weights:
            document["scenarios"] = scenarios.to_dict("records")
        return dict(plain(document))

    def _provision(self, lines: pd.DataFrame) -> Row:
        blank, lines = lines[lines["is_blank"]], lines[~lines["is_blank"]]
        if len(blank):
            self._warn(
                f"The provision leaves out {plural(blank['rows'].sum(), 'loan')}, for lack of an "
                f"amount, a rate or a term above 0. They owe at least {blank['amount'].sum():,.0f}."
            )
        sums = ["rows", "amount", "provision"]
        return {
            "total": lines["provision"].sum(),
            **lines[[PAST_HORIZON, OUTSIDE_RANGE]].sum().to_dict(),
            "rows_left_out": blank["rows"].sum(),
            "by_stage": lines.groupby("stage", as_index=False)[sums].sum().to_dict("records"),
            "by_grade": self._by_grade(lines, sums),
        }

    def _of_a_tape(self, sums: pd.DataFrame, times: TimeCells | None) -> dict[str, Any]:
        """Gives the loss that was expected of each vintage, at its start."""
        self._warn(
            f"The file has no total, since its loans are scored at their start, and by "
            f"'{self._learnt.end}' some may have ended. For a total, leave out the loans that have "
            "ended, and that column."
        )
        if times is None:
            return {"expected_loss": []}
        by_period = self._by_period(sums.join(_periods_of(times), on="cell"))
        return {"expected_loss": [], "expected_loss_by_period": by_period}

    def _of_a_panel(self, sums: pd.DataFrame, periods: pd.Series) -> dict[str, Any]:
        """Gives each period's total, and the book of the last. Their sum would mean nothing."""
        if periods.nunique() < 2:
            return self._of_a_book(sums)
        last = self._of_a_book(sums, periods.index[periods == periods.max()])
        return last | {"expected_loss_by_period": self._by_period(sums)}

    def _by_period(self, sums: pd.DataFrame) -> list[Row]:
        if undated := int(sums["rows"][sums["period"].isna()].sum()):
            self._warn(f"The totals leave out {plural(undated, 'row')} with no time.")
        lines: Any = sums.groupby(["period_number", "period"], as_index=False)[_SUMS].sum()
        return lines.drop(columns="period_number").to_dict("records")

    def _warn(self, message: str) -> None:
        self._findings.warn("expected_loss", message)

    def _by_grade(self, totals: pd.DataFrame, columns: list[str]) -> list[Row]:
        sums = totals.groupby("grade")[columns].sum()
        lines: Any = sums.loc[[grade for grade in self._grades if grade in sums.index]]
        return lines.reset_index().to_dict("records")


def _periods_of(times: TimeCells) -> pd.DataFrame:
    """Gives the period of each cell."""
    return pd.DataFrame(times.timeline().columns())[["period_number", "period"]]


def _come_again(loans: pd.DataFrame) -> bool:
    """Tells whether most ids come again in the file's next period, unlike a book's customers."""
    once = loans.dropna().drop_duplicates(["id", "period_number"])
    place = once["period_number"].rank(method="dense").to_numpy()
    steps = steps_of(once["id"].to_numpy(), place)
    return bool(np.count_nonzero(steps == 1) > np.count_nonzero(place < place.max()) / 2)


def loss_table(
    lines: list[Row], by: Literal["grade", "period", "stage"], loss: str = "expected_loss"
) -> Table:
    """Lists the totals of periods, or else those of each part of a book and of all of them."""
    if by != "period":
        keys = ["rows", "amount", loss]
        lines = [*lines, {by: "Total"} | {key: sum(line[key] for line in lines) for key in keys}]
    columns = [
        Column(by.title(), key=by),
        Column("Loans", COUNT, "rows"),
        Column("Amount", COUNT, "amount"),
        Column(_HEADS[loss], ",.2f", loss),
        Column("Of the amount", ".2%", "share"),
    ]
    rows = [line | {"share": line[loss] / (line["amount"] or 1)} for line in lines]
    return Table(titled(), columns, rows)


def scenario_table(lines: list[Row], loss: str) -> Table:
    """Lists the book's loss in each scenario, and their weighted mean."""
    mean = sum(line["weight"] * line[loss] for line in lines)
    columns = [
        Column("Scenario", key="scenario"),
        Column("Weight", ".1%", "weight"),
        Column(_HEADS[loss], ",.2f", loss),
    ]
    return Table(titled(), columns, [*lines, {"scenario": "Weighted", "weight": 1, loss: mean}])


def provision_sentences(provision: Row, has_scenarios: bool) -> str:
    """Says how much of a provision rests on what development has not shown."""
    total = provision["total"]

    def part(key: str) -> str:
        return f"{provision[key]:,.2f} ({provision[key] / (total or 1):.1%})"

    text = f"The provision is {total:,.2f}. "
    text += f"Of that, {part(PAST_HORIZON)} lies past the model's horizon"
    if has_scenarios:
        text += f", and {part(OUTSIDE_RANGE)} where the economy is outside its range in development"
    return f"{text}."
