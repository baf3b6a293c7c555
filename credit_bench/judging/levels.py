"""Tests whether a model's level is wrong, in a benchmark's verdict and at the gate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from credit_bench.config.monitoring import TOLERANCE
from credit_bench.errors import plural
from credit_bench.judging.benchmark import Benchmark
from credit_bench.judging.cycle import if_shown, level_cycle_of, stretches_of, swing_of
from credit_bench.judging.measures import FEWEST_EVENTS, LEVEL, STRICT_LEVEL
from credit_bench.judging.splits import holdout_rows, out_of_fold
from credit_bench.judging.yardstick import Yardstick, periods_of
from credit_bench.metrics.levels import NO_SWING, Level
from credit_bench.records import plain


def level_fault(benchmark: Benchmark, model: str, table: pd.DataFrame) -> str:
    """Says what the back-test's test of the level finds on the holdout, or gives an empty text."""
    yardstick = benchmark.yardstick
    held = yardstick.known(holdout_rows(table))
    level = yardstick.level(held)
    if level is None:
        return ""
    swing = NO_SWING
    development = yardstick.known(out_of_fold(table))
    if periods_of(held).min() > periods_of(development).max(initial=-np.inf):
        cycle = level_cycle_of(stretches_of(development, yardstick), yardstick)
        swing = swing_of(if_shown(cycle), held, yardstick) if cycle else NO_SWING
    # A calibration has a sampling error of its own, which the holdout does not show.
    if min(level.p_values(TOLERANCE, swing)) >= STRICT_LEVEL:
        return ""
    return (
        f"The {yardstick.predictions} of {model} are clearly too {level.side} for the holdout: "
        f"{yardstick.contrast(level)}. Correct their level before you use them."
    )


@dataclass
class Fits:
    """Says how well a challenger and a champion fit the same rows, by a proper score."""

    yardstick: Yardstick
    rows: int
    levels: tuple[Level, Level]
    scores: tuple[float, float]
    margin: float  # half of the 95% interval of the scores' difference, paired by borrower

    @classmethod
    def of(
        cls, yardstick: Yardstick, challenger: pd.DataFrame, champion: pd.DataFrame
    ) -> "Fits | None":
        """Compares two tables as a book has them, or gives None where the rows are too few."""
        yardstick = yardstick.as_far_as(challenger)
        known = [yardstick.known(table) for table in (challenger, champion)]
        ours, theirs = map(yardstick.level, known)
        firms = yardstick.ranking(known[0]).firms if ours else 0
        if ours is None or theirs is None or firms < FEWEST_EVENTS:
            return None
        our_losses, their_losses = yardstick.losses(challenger), yardstick.losses(champion)
        gaps = our_losses - their_losses
        per_firm = np.bincount(pd.factorize(challenger["firm"])[0], gaps - gaps.mean())
        margin = stdtrit(firms - 1, 1 - LEVEL / 2) * np.linalg.norm(per_firm)
        scores = our_losses.sum(), their_losses.sum()
        return cls(yardstick, len(known[0]), (ours, theirs), scores, margin)

    @property
    def challenger_wins(self) -> bool:
        """Tells whether its score is clearly lower, or lower with most of a wrong level mended."""
        lead = self.scores[1] - self.scores[0]
        ours, theirs = self.levels
        repairs_the_level = _is_off(theirs) and _is_much_nearer(ours, theirs)
        return bool(lead > self.margin or (lead > 0 and repairs_the_level))

    @property
    def challenger_is_off(self) -> bool:
        """Tells whether its wrong level clearly harms its score, or is far from the champion's.

        A score of rare defaults hardly feels a wrong level, but the provisions do.
        """
        ours, theirs = self.levels
        scores_worse = self.scores[0] - self.scores[1] > self.margin
        spoils_the_level = _is_off(ours, TOLERANCE) and _is_much_nearer(theirs, ours)
        return bool((scores_worse and _is_off(ours)) or spoils_the_level)

    @property
    def summary(self) -> str:
        yardstick, (ours, theirs) = self.yardstick, self.levels
        form = yardstick.form
        return (
            f"On {plural(self.rows, 'row')}, the {yardstick.outcome_name} is "
            f"{ours.observed:{form}}. The challenger's mean {yardstick.risk_name} is "
            f"{ours.predicted:{form}}, {_reading(ours)}. The champion's is "
            f"{theirs.predicted:{form}}, {_reading(theirs)}."
        )

    def figures(self) -> dict[str, Any]:
        ours, theirs = self.scores
        named = {"metric": self.yardstick.loss_name, "challenger": ours, "champion": theirs}
        ends = {"low": ours - theirs - self.margin, "high": ours - theirs + self.margin}
        return plain(named | {"rows": self.rows, "difference": ours - theirs} | ends)


def _is_off(level: Level, tolerance: float = 0) -> bool:
    return min(level.p_values(tolerance)) < LEVEL / 2


def _is_much_nearer(one: Level, other: Level) -> bool:
    return abs(one.observed - one.predicted) < abs(other.observed - other.predicted) / 2


def _reading(level: Level) -> str:
    return f"which is too {level.side} for them" if _is_off(level) else "which fits them"


def compare_levels(
    yardstick: Yardstick, challenger: pd.DataFrame, champion: pd.DataFrame
) -> dict[str, Any]:
    """Makes the gate's test of two versions of one model, which rank alike."""
    fits = Fits.of(yardstick, challenger, champion) if len(challenger) else None
    if fits is None:
        summary = (
            f"The two rank alike, and too few {yardstick.events} are new to both to compare their "
            "levels. Give new labelled rows with --data."
        )
        return {"better": None, "summary": summary, "same_ranking": True}
    found = {"better": fits.challenger_wins, "summary": f"The two rank alike. {fits.summary}"}
    return found | fits.figures() | {"same_ranking": True}
