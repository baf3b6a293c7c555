"""Works out what a model remembers of its development, which later periods are compared with."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from credit_bench.data.findings import Findings
from credit_bench.judging.cycle import norm_of
from credit_bench.judging.outcome import Outcome
from credit_bench.judging.splits import judged_rows, rows_where
from credit_bench.judging.yardstick import Allowance
from credit_bench.metrics.probabilities import uncertain
from credit_bench.records import Facts
from credit_bench.scoring.development import Bands, Development, Norm, Ranking
from credit_bench.scoring.drift import Histogram
from credit_bench.scoring.policy import master_scale
from credit_bench.scoring.scorer import Description, LongRun, PeriodMeans

_REMEMBERED = {
    *("outcome", "target", "positive", "negative", "grades", "classes", "fold_notches"),
    *("group", "time", "event", "horizon", "exit", "amount", "weight", "protected", "bands"),
    *("missing", "special", "date_order", "period", "end", "term", "economy"),
}
_SHIFTS = np.linspace(-3, 3, 121)  # of the probit of the PDs, from any good year to any bad one
_FEWEST_REFUSED = 5  # that a whole book would be expected to hold


def development_of(outcome: Outcome, facts: Facts, table: pd.DataFrame) -> Development:
    """Sums up a model's development, from its predictions joined to the rows' roles."""
    experiment = outcome.experiment
    settings = experiment.data.model_dump(include=_REMEMBERED, exclude_defaults=True)
    if facts.target_values and all(facts.target_values):
        settings["negative"], settings["positive"] = facts.target_values
    if facts.bands:
        settings["bands"] = facts.bands
    development = Development(
        settings=settings,
        calendar=facts.calendar,
        population_rate=experiment.validation.population_rate,
        classes=facts.classes,
        periods_left_out=experiment.periods_left_out,
        data_sha256=facts.data_sha256,
        rules=experiment.features.model_dump(include={"rules", "tolerance"}),
        in_percent=facts.in_percent,
        other_labels=facts.other_labels,
        workout_periods=facts.workout_periods,
        term_form=facts.term_form,
        is_of_starts=bool(experiment.data.end or experiment.data.performance),
    )
    rows = rows_where(table, ~table["row"].duplicated())
    yardstick = outcome.yardstick(experiment.data, development.calendar)
    judged, _ = judged_rows(rows)
    if yardstick.known(judged).empty:  # a late holdout may not be followed up to the horizon
        judged = rows
    development.norm = norm_of(yardstick.known(rows), yardstick.known(judged), yardstick)
    yardstick.remember(development, rows, judged, master_scale(experiment))
    return development


def allowance(reference: Bands | None, period: Bands) -> Allowance:
    """Says how much lower the reference's AUC would be with a period's refusals and defaults."""
    if reference is None:
        return Allowance()
    all_goods, all_defaults = np.array(reference.goods), np.array(reference.defaults)
    ends = _ends(reference)
    now, then = _known_between(period, ends), _known_between(reference, ends)
    kept = np.divide(now, then, out=np.zeros(len(now)), where=all_goods + all_defaults > 0)
    kept = np.minimum(kept / (np.median(kept[: len(kept) // 3 + 1]) or 1), 1)
    goods, defaults = kept * all_goods, kept * all_defaults
    if not (goods.any() and defaults.any()):
        return Allowance()
    auc, variance = _auc_and_variance(all_goods, all_defaults)
    auc_of_part, variance_of_part = _auc_and_variance(goods, defaults)
    rate = sum(period.defaults) / (sum(period.defaults) + sum(period.goods))
    expected = auc_of_part - _fall_at_rate(goods, defaults, np.array(reference.pds), rate)
    error_factor = np.sqrt(variance_of_part / variance) if variance else 1.0
    return Allowance(max(auc - expected, 0.0), max(error_factor, 1.0))


def of_part(whole: Ranking, bands: Bands, part: Bands) -> Ranking:
    """Gives the AUC and its error where only some of the bands are kept."""
    auc, variance = _auc_and_variance(np.array(bands.goods), np.array(bands.defaults))
    own_auc, own_variance = _auc_and_variance(np.array(part.goods), np.array(part.defaults))
    return Ranking(
        value=whole.value and whole.value - auc + own_auc,
        error=(whole.error or 0) * np.sqrt(own_variance / (variance or 1)),
        firms=round(whole.firms * sum(part.defaults) / sum(bands.defaults)),
    )


def _ends(bands: Bands) -> np.ndarray:
    """Gives the ends of the bands, as shares of the borrowers from the safest on."""
    return np.r_[0, np.cumsum(bands.borrowers)] / sum(bands.borrowers)


def _known_between(bands: Bands, ends: np.ndarray) -> np.ndarray:
    known = np.r_[0, np.cumsum(np.add(bands.goods, bands.defaults))] / sum(bands.borrowers)
    return np.diff(np.interp(ends, _ends(bands), known))


def _fall_at_rate(goods: np.ndarray, defaults: np.ndarray, pds: np.ndarray, rate: float) -> float:
    """Gives what the AUC loses if one common factor raises the default rate to `rate`.

    It follows from the PDs, since the few defaults of the safe bands would make it noisy.
    """
    borrowers = goods + defaults
    probits = ndtri(uncertain(pds))
    rates = ndtr(probits + _SHIFTS[:, None]) @ borrowers / borrowers.sum()
    own_rate = defaults.sum() / borrowers.sum()

    def auc_at(rate: float) -> float:
        moved = ndtr(probits + np.interp(rate, rates, _SHIFTS))
        return _auc_and_variance(borrowers * (1 - moved), borrowers * moved)[0]

    return auc_at(own_rate) - auc_at(max(rate, own_rate))


def _auc_and_variance(goods: np.ndarray, defaults: np.ndarray) -> tuple[float, float]:
    """Gives the AUC of bands, and the variance that the defaults cause, which is nearly all."""
    safer = (goods.cumsum() - goods / 2) / (goods.sum() or 1)
    auc = np.average(safer, weights=defaults)
    return float(auc), float(np.average((safer - auc) ** 2, weights=defaults) / defaults.sum())


@dataclass
class Reference:
    """Holds what periods are compared with: a development, a baseline file or the first period."""

    name: str
    source: str
    norm: Norm
    of_risk: list[Histogram]  # the predictions have moved only if they are far from each
    of_variables: list[Histogram]
    grade_counts: list[float] = field(default_factory=list)
    bands: Bands | None = None
    long_run: LongRun | None = None
    period_number: float | None = None  # where it is a period of the book itself
    is_whole: bool = True  # whether it is known how far apart its periods lay

    @classmethod
    def of_model(cls, description: Description, findings: Findings) -> "Reference":
        source = (
            "The model's benchmark: its holdout for the ranking, or without one its out-of-fold "
            "rows, and its development rows for the PSI"
        )
        reference = cls(
            "development", source, Norm(), description.output_histograms, description.histograms
        )
        reference.long_run = description.lineage.long_run if description.lineage else None
        development = description.development
        if development is None or development.norm is None:
            findings.note(
                "reference",
                "An earlier version stored this model, and only its benchmark knows how it did "
                "within each period. So the ranking and the population set no light.",
            )
            reference.is_whole = False
            return reference
        reference.norm = development.norm.model_copy()
        reference.grade_counts = development.grade_counts
        reference.bands = development.bands
        return reference

    def over_all_years(self, later: list[PeriodMeans]) -> tuple[float, float]:
        """Gives the mean prediction and outcome of these periods with those of a long-run level."""
        means = np.array([*(self.long_run.periods.values() if self.long_run else []), *later])
        predicted, observed = np.average(means[:, :2], axis=0, weights=means[:, 2])
        return float(predicted), float(observed)

    def keep_up_to(self, cutoff: float, rows: pd.DataFrame) -> bool:
        """Leaves out its PDs above the cut-off, unless chance explains why `rows` have none."""
        if self.bands is None:
            return False
        accepted = self.bands.up_to(cutoff)
        refused = 1 - sum(accepted.borrowers) / sum(self.bands.borrowers)
        if refused * rows["firm"].nunique() < _FEWEST_REFUSED or not sum(accepted.defaults):
            return False
        self.norm.ranking = of_part(self.norm.ranking, self.bands, accepted)
        self.bands = accepted
        self.of_risk = [histogram.up_to(cutoff) for histogram in self.of_risk]
        return True
