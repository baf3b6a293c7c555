"""The gate's test: whether a challenger is clearly better than the champion on the same rows."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from credit_bench.comparison.bootstrap import bootstrap
from credit_bench.comparison.differences import paired
from credit_bench.comparison.levels import Fits
from credit_bench.errors import plural
from credit_bench.records import plain
from credit_bench.validation.measures import Metric
from credit_bench.validation.outcome import Outcome
from credit_bench.validation.splits import HOLDOUT


def compare(
    outcome: Outcome, tables: dict[str, pd.DataFrame], fits: Fits | None, is_confirmed: bool
) -> dict[str, Any]:
    """The gate's test on the holdout rows of the tables `challenger` and `champion`.

    Where the benchmark's metric does not tell the two apart, their `fits` decide. A level that
    `is_confirmed` is meant to be off.
    """
    rows = tables["challenger"].query(f"fold == {HOLDOUT}")
    y = rows["y"].to_numpy()
    draws = bootstrap(outcome, tables, "holdout", outcome.experiment.validation.bootstrap)
    stretch = _small_sample_stretch(max(outcome.informative_firms(rows), 2))
    gaps = {
        key: _stretched(paired(draws["challenger"][key], draws["champion"][key]), stretch)
        for key in [outcome.tuned, *outcome.ranking_metrics]
    }
    gap = gaps[outcome.tuned]
    ours, theirs = (draws[role][outcome.tuned][0] for role in ("challenger", "champion"))
    metric = outcome.metrics[outcome.tuned]
    summary = (
        f"On {plural(len(y), 'row')} that neither trained on, with {outcome.describe(y)}, the "
        f"challenger's {metric.label} is {metric.show(ours)} and the champion's "
        f"{metric.show(theirs)}. The difference has the 95% interval {metric.show(gap['low'])} "
        f"to {metric.show(gap['high'])}."
    )
    better = bool(metric.sign * gap["low"] > 0 and metric.sign * gap["high"] > 0)
    is_worse = any(_is_clearly_worse(outcome.metrics[key], each) for key, each in gaps.items())
    if fits and better and fits.challenger_is_off and not is_confirmed:
        better = False
        summary += f" {fits.summary}"
        summary += " So the challenger needs a new level first, or --confirm if its own is meant."
    elif fits and not better and not is_worse and fits.challenger_wins:
        better = True
        summary += f" So the two rank about alike, but the challenger fits better. {fits.summary}"
    facts = {"metric": outcome.tuned, "challenger": ours, "champion": theirs, "rows": len(y)}
    fit = {"fit": fits.figures()} if fits else {}
    return plain({"better": better, "summary": summary, **facts, **gap, **fit})


def _stretched(gap: dict[str, float], stretch: float) -> dict[str, float]:
    centre = gap["difference"]
    return gap | {end: centre + stretch * (gap[end] - centre) for end in ("low", "high")}


def _is_clearly_worse(metric: Metric, gap: dict[str, float]) -> bool:
    """By more than chance, and by enough to change a decision."""
    is_shown = metric.sign * gap["low"] < 0 and metric.sign * gap["high"] < 0
    return is_shown and abs(gap["difference"]) > (metric.negligible_gap or 0)


def _small_sample_stretch(firms: int) -> float:
    """A bootstrap of few defaulting firms is too sure of itself.

    Student's interval says by how much.
    """
    return float(np.sqrt(firms / (firms - 1)) * stdtrit(firms - 1, 0.975) / ndtri(0.975))
