"""The report's sections for rating grades."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex

from credit_bench.data.leaks import single_auc
from credit_bench.judging.backtest_records import Backtest
from credit_bench.judging.benchmark import Benchmark, Result
from credit_bench.judging.splits import HOLDOUT, borrowers_in
from credit_bench.metrics.grades import mahalanobis, pooled_ranks, weights_of_grades, whiten
from credit_bench.metrics.weighting import Weights, or_ones, weights_in
from credit_bench.outcomes.grades.measures import GradePeriod
from credit_bench.outcomes.grades.policy import probabilities_in
from credit_bench.outcomes.numbers import number_charts, number_table
from credit_bench.report.backtest import migration_blocks, variable_blocks
from credit_bench.report.blocks import (
    COUNT,
    Block,
    Chart,
    Column,
    Section,
    Slider,
    Table,
    titled,
    words,
)
from credit_bench.report.page import Pages
from credit_bench.report.plots import (
    PALETTE,
    PERCENT,
    band,
    chart,
    colours_of,
    heatmap,
    judged,
    line,
    reference,
)

GRID = np.linspace(0, 1, 101)
_DRAWS = 200  # for a band that is only drawn
_MOST_ROWS = 20_000
_KINDS = {"roc": [reference([0, 1], [0, 1])], "precision_recall": []}
_GRIDS = [
    [["Threshold", 0], ["Recall", 1], ["False alarms", 2]],
    [["Precision", 3], ["F1", 4], ["Accuracy", 5]],
]
_FIRST_STOP = 80  # the slider starts at the threshold 0.8
_DARKEST_YELLOW = 0.92  # of the colour map; past it, lines vanish on white


class GradeCurves:
    """One-against-the-rest curves on GRID, averaged vertically, so that the ROC's area is the Gini
    AUC.
    """

    def __init__(
        self,
        rows: pd.DataFrame,
        probabilities: np.ndarray,
        reference: np.ndarray,
        reference_weights: Weights = None,
    ) -> None:
        sample = np.sort(np.random.default_rng(0).permutation(len(rows))[:_MOST_ROWS])
        self.y = rows["y"].to_numpy()[sample]
        whitened = whiten(probabilities, reference, reference_weights)
        self.whitened = whitened[sample]
        self.weights = weights_of_grades(whitened, weights_in(rows))
        self.ranked_weights = weights_of_grades(whitened, weights_in(rows), ranked=True)
        self._borrowers = borrowers_in(rows)[sample]
        self._firm = pd.factorize(rows["firm"].iloc[sample])[0]
        # Per grade, each row's place among the distinct probabilities, the highest first.
        self._blocks = [
            np.unique(-column, return_inverse=True)[1] for column in probabilities[sample].T
        ]

    def per_grade(self, counts: np.ndarray | None = None) -> np.ndarray:
        """Grades by (ROC, precision) by GRID; NaN for a grade that is absent."""
        counts = or_ones(counts, len(self.y)) * self._borrowers
        curves = np.full((len(self._blocks), 2, len(GRID)), np.nan)
        for grade, block in enumerate(self._blocks):
            hits = np.r_[0, np.bincount(block, counts * (self.y == grade)).cumsum()]
            misses = np.r_[0, np.bincount(block, counts * (self.y != grade)).cumsum()]
            if not (hits[-1] and misses[-1]):
                continue
            roc = np.interp(GRID, misses / misses[-1], hits / hits[-1])
            reached = np.searchsorted(hits, np.maximum(GRID * hits[-1], 1e-9))
            precision = hits[reached] / (hits + misses)[reached]
            curves[grade] = roc, precision
        return curves

    def weighted(self, counts: np.ndarray | None = None) -> np.ndarray:
        curves = self.per_grade(counts)
        present = ~np.isnan(curves[:, 0, 0])
        if not present.any():
            return curves[0]
        return np.average(curves[present], axis=0, weights=self.weights[present])

    def band(self) -> np.ndarray:
        rng = np.random.default_rng(0)
        firms = self._firm.max() + 1
        draws = []
        for _ in range(_DRAWS):
            counts = np.bincount(rng.integers(firms, size=firms), minlength=firms)
            draws.append(self.weighted(counts[self._firm]))
        return np.nanquantile(draws, [0.025, 0.975], axis=0)

    def at_thresholds(self) -> Table:
        """Weighted rates, where a row is flagged for each grade whose pooled rank passes a
        threshold.
        """
        present = np.unique(self.y)
        borrowers = self._borrowers
        # Uncentred, each grade's ranks would fill a band of their own, and a threshold would pick
        # grades, not rows.
        centred = self.whitened - np.average(self.whitened, axis=0, weights=borrowers)
        ranks = pooled_ranks(centred, borrowers)[:, present]
        truth = self.y[:, None] == present
        actual = borrowers @ truth
        others = borrowers @ ~truth
        lines = []
        for threshold in GRID:
            flagged = ranks > threshold
            hits = borrowers @ (flagged & truth)
            raised = borrowers @ flagged
            rates = {
                "recall": hits / actual,
                "false_alarms": (raised - hits) / np.where(others > 0, others, 1),
                "precision": hits / np.where(raised > 0, raised, 1),
                "f1": 2 * hits / (raised + actual),
                "accuracy": borrowers @ (flagged == truth) / borrowers.sum(),
            }
            means = {
                key: np.average(rate, weights=self.weights[present]) for key, rate in rates.items()
            }
            lines.append({"threshold": threshold} | means)
        return Table(titled(), [Column(key, ".3f") for key in lines[0]], lines)


def _training(benchmark: Benchmark, name: str) -> tuple[np.ndarray, Weights]:
    """The out-of-fold probabilities, and their rows' weights."""
    table = benchmark.table(name)
    development = table[table["fold"] != HOLDOUT]
    return probabilities_in(development), weights_in(development)


def curves(benchmark: Benchmark) -> list[Block]:
    tables, note = judged(benchmark)
    outcome = benchmark.outcome
    found = {
        name: GradeCurves(rows, probabilities_in(rows), *_training(benchmark, name))
        for name, rows in tables.items()
    }
    winner = benchmark.subject
    best = found[winner]
    stops = {name: each.at_thresholds() for name, each in found.items()}
    return [
        note,
        *_weighted(found, colours_of(benchmark)),
        Slider(words("threshold"), _GRIDS, stops, _FIRST_STOP),
        *_per_grade(winner, best, outcome.classes),
        _weights(
            winner,
            best,
            outcome.classes,
            tables[winner],
            probabilities_in(tables[winner]),
        ),
    ]


def _weighted(found: dict[str, GradeCurves], colours: dict[str, str]) -> list[Chart]:
    winner = next(iter(found))
    charts = []
    low, high = found[winner].band()
    for k, (kind, guides) in enumerate(_KINDS.items()):
        traces = [*guides, band(list(GRID), low[k], high[k], colours[winner])]
        traces += [
            line(name, GRID, each.weighted()[k], colours[name]) for name, each in found.items()
        ]
        charts.append(chart(words(f"gini_{kind}", winner=winner), traces, PERCENT, PERCENT))
    return charts


def _per_grade(winner: str, best: GradeCurves, classes: list[str]) -> list[Chart]:
    ordered = [
        to_hex(colormaps["viridis"](share))
        for share in np.linspace(0, _DARKEST_YELLOW, len(classes))
    ]
    each_grade = best.per_grade()
    charts = []
    for k, (kind, guides) in enumerate(_KINDS.items()):
        traces = [
            line(grade, GRID, each_grade[j, k], ordered[j]) for j, grade in enumerate(classes)
        ]
        charts.append(
            chart(words(f"grade_{kind}", winner=winner), guides + traces, PERCENT, PERCENT)
        )
    return charts


def _weights(
    winner: str,
    best: GradeCurves,
    classes: list[str],
    judged_rows: pd.DataFrame,
    probabilities: np.ndarray,
) -> Table:
    y = judged_rows["y"].to_numpy()
    aucs = [
        single_auc(column, y == k, weights_in(judged_rows))
        for k, column in enumerate(probabilities.T)
    ]
    figures = np.column_stack([aucs, best.weights, best.ranked_weights])
    rows = [[grade, np.sum(y == k), *figures[k]] for k, grade in enumerate(classes)]
    columns = [Column("Grade"), Column("Rows", COUNT)]
    columns += [Column(head, ".3f") for head in ("AUC", "Gini weight", "From pooled ranks")]
    return Table(words("grade_weights", winner=winner), columns, rows)


def agreement(benchmark: Benchmark) -> list[Block]:
    tables, _ = judged(benchmark)
    winner = benchmark.subject
    rows = tables[winner]
    classes = benchmark.outcome.classes
    y = rows["y"].to_numpy()
    probabilities = probabilities_in(rows)
    whitened = whiten(probabilities, *_training(benchmark, winner))
    distances = mahalanobis(y, whitened, weights_in(rows))
    return [
        heatmap(words("confusion", winner=winner), confusion(rows, probabilities), classes, ",.0f"),
        heatmap(words("distances", winner=winner), distances, classes, ".1f"),
    ]


def confusion(rows: pd.DataFrame, probabilities: np.ndarray) -> np.ndarray:
    grades = probabilities.shape[1]
    cell = rows["y"].to_numpy() * grades + probabilities.argmax(axis=1)
    return np.bincount(cell, weights_in(rows), grades**2).reshape(grades, grades)


def draw(left: Any, right: Any, benchmark: Benchmark, result: Result, rows: pd.DataFrame) -> None:
    counts = confusion(rows, probabilities_in(rows))
    classes = benchmark.outcome.classes
    left.imshow(counts, cmap="Blues", aspect="auto")
    left.set(title="Predicted (across) against true grade")
    right.bar(range(len(classes)), np.diag(counts) / counts.sum(axis=1).clip(1), color=PALETTE[0])
    right.set(title="Share of each grade predicted exactly", ylim=(0, 1))
    for axis in (left.xaxis, left.yaxis, right.xaxis):
        axis.set_ticks(range(len(classes)), classes, parse_math=False, fontsize=8)


_AGREEMENT = [
    Column("Accuracy", ".1%", "accuracy"),
    Column("Within\none", ".1%", "within_one_notch"),
    Column("Kappa", ".3f", "kappa"),
]


def short_table(backtest: Backtest[GradePeriod]) -> Table:
    return number_table(backtest, "grades, counted from 0 for the best,", ".2f", _AGREEMENT)


def backtest_sections(backtest: Backtest[GradePeriod]) -> list[Section]:
    overall = backtest.overall
    agreed: list[Block] = []
    if overall.confusion:
        said = words("confusion", winner=backtest.name)
        agreed = [heatmap(said, np.array(overall.confusion), backtest.grades, ",.0f")]
    moved: list[Block] = []
    if overall.migration:
        moved = migration_blocks(overall.migration, backtest.grades, backtest.name)
    return [
        Section("", number_charts(backtest, words("grade_backtest"), {})),
        Section("Tests", [short_table(backtest)]),
        Section("Agreement", agreed),
        Section("Stability", variable_blocks(backtest)),
        Section("Migration", moved),
    ]


PAGES = Pages([("Curves", curves), ("Agreement", agreement)], draw, short_table, backtest_sections)
