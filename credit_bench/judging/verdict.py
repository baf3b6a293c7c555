"""Writes the verdict: one paragraph that says what the leaderboard shows, and what it does not."""

import math
from typing import Any

import numpy as np

from credit_bench.data.leaks import KEPT, is_kept
from credit_bench.data.schema import Schema
from credit_bench.errors import listing
from credit_bench.judging.benchmark import INCUMBENT, Benchmark
from credit_bench.judging.differences import Gap, simpler_candidates
from credit_bench.judging.measures import Draws, Metric
from credit_bench.judging.outcome import Outcome
from credit_bench.questions import as_flags
from credit_bench.records import Line

_LEADING_SHARE = 0.8  # of the Shapley values, which the named columns hold together
_MOST_COLUMNS_NAMED = 6
VOID = "The run is void, so it recommends no model."
_MOST_NAMED = 4
# Each of two folds is scored by a model that trained on the other. On noise, that doubles the
# variance that a bootstrap sees.
_SHARED_FOLDS = math.sqrt(2)


def leading_columns(schema: Schema, shapley: dict[str, Any]) -> list[str]:
    """Lists the strongest columns first. Where the explanation has failed, any column may lead."""
    variables = schema.variables
    if "error" not in shapley:
        strength = np.array(shapley["mean_absolute"])
        order = np.argsort(-strength, kind="stable")
        needed = np.searchsorted(strength[order].cumsum(), _LEADING_SHARE * strength.sum()) + 1
        variables = [variables[j] for j in order[: min(needed, _MOST_COLUMNS_NAMED)]]
    return list(dict.fromkeys(each.change_of or each.name for each in variables))


def is_vouched_for(benchmark: Benchmark, leading: list[str]) -> bool:
    """Tells whether `--keep` names all of them, or a first one that nearly gives the outcome."""
    if any(each.kind == KEPT and leading[0] in each.columns for each in benchmark.facts.audit):
        return True
    return all(is_kept(name, benchmark.experiment.data) for name in leading)


def advice_on(benchmark: Benchmark, leading: list[str]) -> str:
    """Says what to do about the leading columns of a model that is too good to be true."""
    keep = list(dict.fromkeys(benchmark.experiment.data.keep + leading))
    return (
        f"Its leading columns are {listing(leading)}. Leave out with --drop each column that is "
        f"not known when the loan is decided. If all of them are known, confirm that with "
        f"{as_flags({'keep': keep})} and run again."
    )


class Evidence:
    """Works out what a verdict rests on, and which model it recommends.

    `lines` are those of the finished models, the leader first. `draws` are by model, and come from
    cross-validation.
    """

    def __init__(self, benchmark: Benchmark, lines: list[Line], draws: dict[str, Draws]) -> None:
        self.results = benchmark.results
        self.outcome = benchmark.outcome
        self.metric = self.outcome.ranked_by
        self.lines = lines
        self.leader = lines[0]
        self.baseline = benchmark.baseline
        # Whether the user vouches for the columns of a very good model.
        self.is_confirmed = benchmark.standings.is_confirmed
        self.negligible_gap = self.outcome.experiment.validation.negligible_gap
        if self.negligible_gap is None:
            self.negligible_gap = self.metric.negligible_gap

        leader = self.leader.model
        figures = {line.model: draws[line.model][self.outcome.metric] for line in lines}
        gains = {name: self.metric.sign * each for name, each in figures.items()}
        complexity = {name: self.results[name].complexity for name in gains}
        simpler = {name: gains[name] for name in gains if complexity[name] < complexity[leader]}
        self.has_simpler = bool(simpler)
        self.tied = [line.model for line in lines if line.tied]
        candidates = simpler_candidates(gains[leader], simpler, self.tied, self.negligible_gap)
        self.recommended = min(candidates, key=complexity.__getitem__, default=leader)
        self.shortfall = candidates.get(self.recommended)  # None for the leader

        self.lead: Gap | None = None  # the leader less the baseline
        if self.baseline in figures and self.baseline != leader:
            self.lead = Gap.between(figures[leader], figures[self.baseline])
        self.lead_is_clear = self.lead is not None and (self.lead.low > 0 or self.lead.high < 0)
        self.baseline_is_worse = self.lead_is_clear and self.baseline not in self.tied


def beats_chance(line: Line, outcome: Outcome) -> bool:
    """Tells whether a model's skill is shown to be more than chance.

    Folds share their training rows, so the holdout must agree. Without one, they must be clearer.
    """
    area = outcome.skill
    chance = outcome.metrics[area].chance or 0
    estimate = line.figures[f"cv_{area}"]
    low = line.figures[f"cv_{area}_low"]
    holdout_low = line.figures[f"holdout_{area}_low"]
    if estimate is None or low is None:
        return False
    if holdout_low is None:
        return estimate - _SHARED_FOLDS * (estimate - low) > chance
    return low > chance and holdout_low > chance


def has_signal(lines: list[Line], outcome: Outcome) -> bool:
    """Tells whether the leader or the best ranker beats chance. One of many would by luck."""
    best_ranker = max(lines, key=lambda line: _skill(line, outcome))
    return beats_chance(lines[0], outcome) or beats_chance(best_ranker, outcome)


def too_good(lines: list[Line], outcome: Outcome) -> list[Line]:
    """Lists the models whose skill is too good to be true. An incumbent cannot be looked into."""
    limit = outcome.metrics[outcome.skill].too_good
    return [line for line in lines if _skill(line, outcome) >= limit and line.model != INCUMBENT]


def _skill(line: Line, outcome: Outcome) -> float:
    return line.figures[f"cv_{outcome.skill}"] or 0


def void_reason(lines: list[Line], outcome: Outcome, is_confirmed: bool = False) -> str | None:
    """Says why none of these models may be used, if that is so."""
    if not has_signal(lines, outcome):
        return "No model is shown to beat chance."
    suspects = too_good(lines, outcome)
    if is_confirmed or not suspects:
        return None
    metric = outcome.metrics[outcome.skill]
    figure = f"{metric.label} of {metric.show(_skill(suspects[0], outcome))}"
    return f"{suspects[0].model} has a cross-validated {figure}, which is too good to be true."


def write_verdict(evidence: Evidence, level_fault: str) -> str:
    """Writes the paragraph. `level_fault` says what is wrong with the recommended model's level."""
    if not has_signal(evidence.lines, evidence.outcome):
        return f"{_no_signal(evidence)} {VOID} {_tuning(evidence)}".strip()
    if too_good(evidence.lines, evidence.outcome) and not evidence.is_confirmed:
        return (
            f"{_who_leads(evidence)} Figures this good usually mean that some columns were filled "
            "in after the outcome. Do not use any of these models before you have ruled that out. "
            f"{VOID}"
        )
    sentences = [
        _who_leads(evidence),
        _against_baseline(evidence),
        evidence.outcome.worth(evidence.leader, evidence.baseline, evidence.baseline_is_worse),
        _ties(evidence),
        _advice(evidence),
        _flattery(evidence),
        level_fault,
        _tuning(evidence),
    ]
    return " ".join(filter(None, sentences))


def _with_interval(metric: Metric, line: Line, key: str) -> str:
    if interval := line.interval(key):
        return metric.with_interval(line.figures[key], *interval)
    return metric.show(line.figures[key])


def _no_signal(evidence: Evidence) -> str:
    leader = evidence.leader
    area = evidence.outcome.skill
    metric = evidence.outcome.metrics[area]
    figures = f"{_with_interval(metric, leader, f'cv_{area}')} in cross-validation"
    if leader.figures[f"holdout_{area}"] is not None:
        figures += f" and {_with_interval(metric, leader, f'holdout_{area}')} on the holdout"
    return (
        f"No model is shown to beat chance, whose {metric.label} is {metric.chance:g}. "
        f"{leader.model} is ranked first, with {figures}. Do not use any of these models on this "
        "evidence: add borrowers, or columns that say more about them."
    )


def _who_leads(evidence: Evidence) -> str:
    leader = evidence.leader
    key = evidence.outcome.metric
    metric = evidence.metric
    place = "leads with" if len(evidence.lines) > 1 else "is the only model, with"
    sentence = (
        f"{leader.model} {place} a cross-validated {metric.label} of "
        f"{metric.show(leader.figures[f'cv_{key}'])}"
    )
    if leader.figures[f"holdout_{key}"] is None:
        sentence += ", and there is no holdout figure to confirm it."
    else:
        sentence += f", and has {_with_interval(metric, leader, f'holdout_{key}')} on the holdout."
    if not beats_chance(leader, evidence.outcome):
        sentence += (
            " It is not shown to rank borrowers better than chance, although another model is."
        )
    return sentence


def _against_baseline(evidence: Evidence) -> str:
    lead = evidence.lead
    if lead is None or math.isnan(lead.low):
        is_baseline = evidence.leader.model == evidence.baseline and len(evidence.lines) > 1
        return "It is also the baseline." if is_baseline else ""
    metric = evidence.metric.fine_enough_for(lead.difference)
    low, high = sorted((metric.sign * lead.low, metric.sign * lead.high))
    if evidence.baseline_is_worse:
        reading = "which is more than noise"
    elif evidence.lead_is_clear:
        reading = "which may be luck among this many models"
    elif evidence.baseline in evidence.tied:
        reading = "which may be noise"
    else:
        reading = "which is only just enough to rule the baseline out"
    return (
        f"In cross-validation it is {metric.show(abs(lead.difference))} better than the baseline, "
        f"{evidence.baseline} (95% interval {metric.show(low)} to {metric.show(high)}), {reading}."
    )


def _ties(evidence: Evidence) -> str:
    tied = evidence.tied[1:]  # the leader is the first
    if not tied:
        return "Every other model is ruled out as the best." if len(evidence.lines) > 1 else ""
    if len(tied) > _MOST_NAMED + 1:
        names = f"{listing(tied[:_MOST_NAMED])} or {len(tied) - _MOST_NAMED} other models"
    else:
        names = " or ".join(filter(None, [listing(tied[:-1]), tied[-1]]))
    return f"This data cannot tell {evidence.leader.model} from {names}."


def _advice(evidence: Evidence) -> str:
    leader = evidence.leader.model
    chosen = evidence.recommended
    metric = evidence.metric
    if len(evidence.lines) == 1:
        return ""
    advice = f"{chosen} is recommended"
    if chosen == INCUMBENT:
        advice = "the advice is to keep the incumbent"
    if not evidence.has_simpler:
        return f"No model is simpler, so {advice}."
    if evidence.negligible_gap is None:
        return (
            f"No gap in {metric.label} is set as negligible (validation.negligible_gap), so "
            f"{advice}."
        )
    negligible = metric.show(evidence.negligible_gap)
    if evidence.shortfall is None:
        return (
            f"No simpler model is both tied with {leader} and within {negligible} of it in "
            f"{metric.label}, so {advice}."
        )
    estimate, largest = evidence.shortfall
    if largest < evidence.negligible_gap:
        return (
            f"{chosen} is simpler and is shown to be within {negligible} of {leader} in "
            f"{metric.label}, so {advice}."
        )
    most = f": it may be as large as {metric.show(largest)}" if math.isfinite(largest) else ""
    return (
        f"{chosen} is simpler and trails {leader} by only "
        f"{metric.fine_enough_for(estimate).show(estimate)} in {metric.label}, so {advice}. That "
        f"the gap is under {negligible} is not shown at 95%{most}."
    )


def _tuning(evidence: Evidence) -> str:
    names = [line.model for line in evidence.lines]
    cut_short = [name for name in names if evidence.results[name].details.is_cut_short]
    if not cut_short:
        return ""
    return (
        "The budget ended before these models were fully tuned, so they may do better with more "
        f"time: {listing(cut_short, 20)}."
    )


def _flattery(evidence: Evidence) -> str:
    """Warns of a scorecard whose edited bins have seen the development rows."""
    for name in (evidence.leader.model, evidence.recommended):
        if evidence.results[name].details.card.get("own_bins"):
            return (
                f"But the bins of {name} have seen these folds, which flatters it, so let the "
                "holdout decide on it."
            )
    return ""
