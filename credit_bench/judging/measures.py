"""What a metric is: its name, its direction, and its value for any bootstrap draw."""

from typing import Literal, NamedTuple, Protocol

import numpy as np

# The two forms of a figure that are no format of Python's.
MONEY = "money"
P_VALUE = "p-value"
_MONEY_UNITS = {"bn": 1e9, "m": 1e6, "k": 1e3, "": 1.0}


def shown(value: float | None, form: str = ".3f") -> str:
    """Writes a figure for people to read. `form` is a format of Python's, MONEY or P_VALUE."""
    if value is None or np.isnan(value):
        return "n/a"
    if form == P_VALUE:
        return "<0.001" if value < 0.001 else shown(value)
    if form != MONEY:
        return format(value, "z" + form)
    for mark, size in _MONEY_UNITS.items():
        if abs(value) >= size:
            return f"{value / size:,.1f}{mark}"
    return f"{value:.2g}"


class Metric(NamedTuple):
    """How a metric is named, compared and shown."""

    label: str
    sign: int = 1  # 1 if higher is better, -1 if lower is, 0 if neither
    interval: bool = False
    form: str = ".3f"
    negligible_gap: float | None = None  # a gap between two models that would change no decision
    chance: float | None = None  # the figure of a model that knows nothing; a perfect one has 1
    tuned_as: str | None = None  # the metric that puts trials in the same order
    # Whether it is measured at the common specificity, or at the stored model's own cut-off.
    cutoff: Literal["none", "common", "own"] = "none"
    short_label: str = ""  # for the terminal, where the label is too wide

    def show(self, value: float | None) -> str:
        return shown(value, self.form)

    def fine_enough_for(self, gap: float) -> "Metric":
        """With two more decimals, if `gap` would be shown as zero."""
        if self.form == MONEY or self.show(gap) != self.show(0):
            return self
        decimals = int(self.form[1:-1])
        return self._replace(form=f".{decimals + 2}{self.form[-1]}")


Draws = dict[str, np.ndarray]  # per metric, one value for each bootstrap draw


class Measures(Protocol):
    """Every metric of one set of rows."""

    def draws(self, counts: np.ndarray) -> Draws:
        """Each row of `counts` says how often each firm counts in one draw."""
