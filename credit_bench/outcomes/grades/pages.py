"""Shows rating grades: the report's sections, each model's picture, and a back-test's page."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex

from credit_bench.data.leaks import single_auc
from credit_bench.judging.backtest_records import Backtest
from credit_bench.judging.benchmark import Benchmark, Result
from credit_bench.judging.differences import resample
from credit_bench.judging.measures import Draws
from credit_bench.judging.splits import HOLDOUT, borrowers_in
from credit_bench.metrics.grades import mahalanobis, pooled_ranks, weights_of_grades, whiten
from credit_bench.metrics.weighting import Weights, or_ones, weights_in
from credit_bench.outcomes.grades.measures import GradePeriod, confusion_of
from credit_bench.outcomes.grades.policy import probabilities_in
from credit_bench.outcomes.numbers import number_sections, number_table
from credit_bench.report import notes, plots
from credit_bench.report.backtest import migration_blocks
from credit_bench.report.blocks import (
    COUNT,
    Block,
    Chart,
    Column,
    Section,
    Slider,
    Table,
    Text,
    titled,
    words,
)
from credit_bench.report.page import Pages
from credit_bench.report.plots import PALETTE, PERCENT, colours_of

GRID = np.linspace(0, 1, 101)
_DRAWS = 200  # for a band that is only drawn
_MOST_ROWS = 20_000  # that the curves and the slider rest on
_KINDS = {"roc": [plots.diagonal()], "precision_recall": []}
_GRIDS = [
    [["Threshold", 0], ["Recall", 1], ["False alarms", 2]],
    [["Precision", 3], ["F1", 4], ["Accuracy", 5]],
]
_FIRST_STOP = 80  # the slider starts at the threshold 0.8
_AGREEMENT = [
    Column("Accuracy", ".1%", "accuracy"),
    Column("Within\none", ".1%", "within_one_notch"),
    Column("Kappa", ".3f", "kappa"),
]


class GradeCurves:
    """Holds each grade's curves against the rest, on GRID.

    They are averaged vertically, so that the area under the ROC curve is the Gini AUC.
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
        """Gives an array of grades by (ROC, precision) by GRID. An absent grade has NaN."""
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
        """Averages the curves of the grades that are present, by their Gini weights."""
        curves = self.per_grade(counts)
        present = ~np.isnan(curves[:, 0, 0])
        if not present.any():
            return curves[0]
        return np.average(curves[present], axis=0, weights=self.weights[present])

    def draws(self, counts: np.ndarray) -> Draws:
        return {"curves": np.array([self.weighted(each[self._firm]) for each in counts])}

    def band(self) -> np.ndarray:
        """Gives the two ends of the weighted curves' 95% interval, by a bootstrap of firms."""
        drawn = resample({"": [self]}, self._firm, seed=0, draws=_DRAWS)[""]["curves"]
        return np.nanquantile(drawn[1:], [0.025, 0.975], axis=0)

    def at_thresholds(self) -> Table:
        """Lists the weighted rates at each threshold.

        A row is flagged for each grade whose pooled rank passes the threshold.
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
        weights = self.weights[present]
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
            means = {key: np.average(rate, weights=weights) for key, rate in rates.items()}
            lines.append({"threshold": threshold} | means)
        return Table(titled(), [Column(key, ".3f") for key in lines[0]], lines)


def curves(benchmark: Benchmark) -> list[Block]:
    """Draws each model's weighted curves, and the subject's for each grade."""
    tables, note = plots.judged(benchmark)
    found = {
        name: GradeCurves(rows, probabilities_in(rows), *_training(benchmark, name))
        for name, rows in tables.items()
    }
    stops = {name: each.at_thresholds() for name, each in found.items()}
    subject = benchmark.subject
    classes = benchmark.outcome.classes
    return [
        note,
        *_weighted(found, colours_of(benchmark), subject),
        Slider(words("threshold"), _GRIDS, stops, subject, _FIRST_STOP),
        *_per_grade(subject, found[subject], classes),
        _weights(subject, found[subject], classes, tables[subject]),
    ]


def _training(benchmark: Benchmark, name: str) -> tuple[np.ndarray, Weights]:
    """Gives the out-of-fold probabilities, and their rows' weights."""
    table = benchmark.table(name)
    development = table[table["fold"] != HOLDOUT]
    return probabilities_in(development), weights_in(development)


def _weighted(found: dict[str, GradeCurves], colours: dict[str, str], subject: str) -> list[Chart]:
    low, high = found[subject].band()
    charts = []
    for k, (kind, guides) in enumerate(_KINDS.items()):
        traces = [*guides, plots.band(subject, GRID, low[k], high[k], colours[subject])]
        for name, each in found.items():
            traces.append(plots.line(name, GRID, each.weighted()[k], colours[name]))
        charts.append(plots.chart(words(f"gini_{kind}", model=subject), traces, PERCENT, PERCENT))
    return charts


def _per_grade(model: str, found: GradeCurves, classes: list[str]) -> list[Chart]:
    # The colour map ends in a yellow that vanishes on white.
    colours = colormaps["viridis"](np.linspace(0, 1, len(classes), endpoint=False))
    each_grade = found.per_grade()
    charts = []
    for k, (kind, guides) in enumerate(_KINDS.items()):
        traces = list(guides)
        for grade, curve, colour in zip(classes, each_grade[:, k], colours, strict=True):
            traces.append(plots.line(grade, GRID, curve, to_hex(colour)))
        charts.append(plots.chart(words(f"grade_{kind}", model=model), traces, PERCENT, PERCENT))
    return charts


def _weights(model: str, found: GradeCurves, classes: list[str], rows: pd.DataFrame) -> Table:
    lines = []
    for k, probability in enumerate(probabilities_in(rows).T):
        is_grade = rows["y"].to_numpy() == k
        auc = single_auc(probability, is_grade, weights_in(rows))
        lines.append([classes[k], is_grade.sum(), auc, found.weights[k], found.ranked_weights[k]])
    columns = [Column("Grade"), Column("Rows", COUNT)]
    columns += [Column(head, ".3f") for head in ("AUC", "Gini weight", "From pooled ranks")]
    return Table(words("grade_weights", model=model), columns, lines)


def agreement(benchmark: Benchmark) -> list[Block]:
    """Shows which grades the subject confuses, and how far apart it places them."""
    subject = benchmark.subject
    rows, _ = benchmark.judged(subject)
    classes = benchmark.outcome.classes
    whitened = whiten(probabilities_in(rows), *_training(benchmark, subject))
    distances = mahalanobis(rows["y"].to_numpy(), whitened, weights_in(rows))
    return [
        Text(notes.judged_basis(benchmark), "note"),
        plots.heatmap(words("confusion", model=subject), confusion_of(rows), classes, ",.0f"),
        plots.heatmap(words("distances", model=subject), distances, classes, ".1f"),
    ]


def draw(left: Any, right: Any, benchmark: Benchmark, result: Result, rows: pd.DataFrame) -> None:
    counts = confusion_of(rows)
    classes = benchmark.outcome.classes
    left.imshow(counts, cmap="Blues", aspect="auto")
    left.set(title="Predicted (across) against true grade")
    right.bar(range(len(classes)), np.diag(counts) / counts.sum(axis=1).clip(1), color=PALETTE[0])
    right.set(title="Share of each grade predicted exactly", ylim=(0, 1))
    for axis in (left.xaxis, left.yaxis, right.xaxis):
        axis.set_ticks(range(len(classes)), classes, parse_math=False, fontsize=8)


def short_table(backtest: Backtest[GradePeriod]) -> Table:
    return number_table(backtest, "grades, counted from 0 for the best,", ".2f", _AGREEMENT)


def backtest_sections(backtest: Backtest[GradePeriod]) -> list[Section]:
    sections = number_sections(backtest, short_table(backtest), words("grade_backtest"), {})
    overall = backtest.overall
    if overall.confusion:
        said = words("confusion", model=backtest.name)
        matrix = plots.heatmap(said, np.array(overall.confusion), backtest.grades, ",.0f")
        sections.insert(-1, Section("Agreement", [matrix]))
    if overall.migration:
        moves = migration_blocks(overall.migration, backtest.grades, backtest.name, "all periods")
        sections.append(Section("Migration", moves))
    return sections


PAGES = Pages([("Curves", curves), ("Agreement", agreement)], draw, short_table, backtest_sections)
