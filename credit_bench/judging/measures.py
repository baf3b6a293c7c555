"""Says what a metric is: its name, its direction, how it is written, and its value in any draw."""

import math
from typing import Literal, NamedTuple, Protocol

import numpy as np

from credit_bench.errors import in_digits
from credit_bench.metrics.binary import share_saved

LEVEL = 0.05  # of a test. An interval has the rest, 95%.
STRICT_LEVEL = 0.01  # for a finding that must be clear
BEYOND_CHANCE = 4  # standard errors, for a finding that is looked for in many places
FEWEST_EVENTS = 5  # firms or rows of the rarer class; with fewer, an interval means nothing

# The two forms of a figure that are no format of Python's.
MONEY = "money"
P_VALUE = "p-value"
_MONEY_UNITS = {"bn": 1e9, "m": 1e6, "k": 1e3, "": 1.0}


def shown(value: float | None, form: str = ".3f") -> str:
    """Writes a figure for people to read. `form` is a format of Python's, MONEY or P_VALUE."""
    if value is None or math.isnan(value):
        return "n/a"
    if form == P_VALUE:
        return "<0.001" if value < 0.001 else shown(value)
    if form.endswith("g"):  # its significant digits, but no powers of ten
        return in_digits(value, int(form.strip(",.g") or 6))
    if form != MONEY:
        return format(value, "z" + form)
    for mark, size in _MONEY_UNITS.items():
        if abs(value) >= size:
            return f"{value / size:,.1f}{mark}"
    return f"{value:.2g}"


class Metric(NamedTuple):
    """Says how a metric is named, compared and shown."""

    label: str
    sign: int = 1  # 1 if higher is better, -1 if lower is, 0 if neither
    interval: bool = False  # a headline metric has one in any case
    form: str = ".3f"
    negligible_gap: float | None = None  # a gap between two models that would change no decision
    chance: float | None = None  # the figure of a model that knows nothing; a perfect one has 1
    # No honest model passes this. The best of public credit data reach an AUC of about 0.97.
    too_good: float = 0.99
    # A metric that is the share saved of another, against the baseline, is tuned as that one.
    share_saved_of: str | None = None
    headline: bool = False  # whether the leaderboard shows it
    guards_ranking: bool = False  # whether the gate refuses a challenger that is worse in it
    # Whether it is measured at the common specificity, or at the stored model's own cut-off.
    cutoff: Literal["none", "common", "own"] = "none"
    short_label: str = ""  # for the terminal, where the label is too wide

    def show(self, value: float | None) -> str:
        return shown(value, self.form)

    def with_interval(self, value: float | None, low: float | None, high: float | None) -> str:
        return f"{self.show(value)} (95% interval {self.show(low)} to {self.show(high)})"

    def fine_enough_for(self, gap: float) -> "Metric":
        """Gives the metric with two more decimals, if `gap` would be shown as zero."""
        if self.form == MONEY or self.show(gap) != self.show(0):
            return self
        decimals = int(self.form[1:-1])
        return self._replace(form=f".{decimals + 2}{self.form[-1]}")


Draws = dict[str, np.ndarray]  # per metric, one value for each bootstrap draw


class Measures(Protocol):
    """Measures every metric of one set of rows."""

    def draws(self, counts: np.ndarray) -> Draws:
        """Gives the metrics of each draw. A row of `counts` says how often each firm is drawn."""


class FirmSums:
    """Sums values over each firm's rows, so that the totals of any draw follow quickly."""

    def __init__(self, per_row: dict[str, np.ndarray], firm: np.ndarray, firms: int) -> None:
        self._names = list(per_row)
        sums = [np.bincount(firm, each, firms) for each in per_row.values()]
        self._per_firm = np.column_stack(sums)

    def totals(self, counts: np.ndarray) -> Draws:
        return dict(zip(self._names, (counts @ self._per_firm).T, strict=True))


def with_savings(metrics: dict[str, Metric], draws: Draws, baseline: Draws | None) -> Draws:
    """Adds the metrics that compare a model with the baseline, which may not have finished."""
    savings = {}
    for key, metric in metrics.items():
        if lost := metric.share_saved_of:
            lost_by_baseline = baseline[lost] if baseline else np.array(np.nan)
            savings[key] = share_saved(draws[lost], lost_by_baseline)
    return draws | savings
