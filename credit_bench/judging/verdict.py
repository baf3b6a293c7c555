"""Writes the verdict: which model to use and what it is worth, and then the evidence for that."""

import math
from typing import Any, NamedTuple

import numpy as np

from credit_bench.data.leaks import KEPT, is_kept
from credit_bench.data.schema import Schema
from credit_bench.errors import listing
from credit_bench.judging.benchmark import INCUMBENT, Benchmark
from credit_bench.judging.differences import PARTS, Gap, simpler_candidates
from credit_bench.judging.measures import Draws, Metric
from credit_bench.judging.outcome import Outcome
from credit_bench.questions import as_flags
from credit_bench.records import Line

_LEADING_SHARE = 0.8  # of the Shapley values, which the named columns hold together
_MOST_COLUMNS_NAMED = 6
VOID = "The run is void, so it recommends no model."
_MOST_NAMED = 4
_MAY_BE_LUCK = "which may be luck among this many models"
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
        key = self.outcome.metric
        gains = {line.model: self.metric.sign * draws[line.model][key] for line in lines}
        complexity = {name: self.results[name].complexity for name in gains}
        simpler = {name: gains[name] for name in gains if complexity[name] < complexity[leader]}
        self.has_simpler = bool(simpler)
        self.tied = [line.model for line in lines if line.tied]
        candidates = simpler_candidates(gains[leader], simpler, self.tied, self.negligible_gap)
        self.recommended = min(candidates, key=complexity.__getitem__, default=leader)
        self.shortfall = candidates.get(self.recommended)  # None for the leader
        self.subject = next(line for line in lines if line.model == self.recommended)

        # In both gaps, more is better for the model that is named first.
        self.gap_to_leader = Gap.between(gains[leader], gains[self.recommended])
        self.lead: Gap | None = None  # of the recommended model over the baseline
        if self.baseline in gains and self.baseline != self.recommended:
            self.lead = Gap.between(gains[self.recommended], gains[self.baseline])
        is_ahead = self.lead is not None and self.lead.lies_on(1)
        self.baseline_is_worse = is_ahead and self.baseline not in self.tied


class Savings(NamedTuple):
    """Holds the shares of the baseline's loss that a model saves, and whether they are real."""

    in_folds: float
    on_holdout: float | None
    is_shown: bool

    @classmethod
    def of(cls, line: Line, baseline: str, baseline_is_worse: bool) -> "Savings | None":
        """Claims a difference only if both the folds and the holdout show it."""
        in_folds = line.figures.get("cv_savings")
        if line.model == baseline or in_folds is None:
            return None
        intervals = [line.interval(f"{part}_savings") or (0, 0) for part in PARTS]
        loses = np.max(intervals) < 0
        saves = np.min(intervals) > 0 and baseline_is_worse
        return cls(in_folds, line.figures["holdout_savings"], bool(loses or saves))

    def sentence(self, baseline: str) -> str:
        changes = [f"{_lower_by(self.in_folds)} in cross-validation"]
        if self.on_holdout is not None:
            changes.append(f"{_lower_by(self.on_holdout)} on the holdout")
        reading = "but this is not enough to claim a difference in money"
        if self.is_shown:
            reading = "and both figures are more than noise"
        return (
            f"Its loss to accepted defaults, against {baseline}'s, is {' and '.join(changes)}, "
            f"{reading}."
        )


def _lower_by(share: float) -> str:
    return f"{abs(share):.1%} {'lower' if share >= 0 else 'higher'}"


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


def write_verdict(evidence: Evidence, level_fault: str) -> tuple[str, str]:
    """Writes the opening, which a void run lacks, and the evidence that follows it.

    `level_fault` says what is wrong with the recommended model's level.
    """
    if not has_signal(evidence.lines, evidence.outcome):
        return "", _joined(_no_signal(evidence), VOID, _tuning(evidence))
    if too_good(evidence.lines, evidence.outcome) and not evidence.is_confirmed:
        return "", _too_good(evidence)
    savings = Savings.of(evidence.subject, evidence.baseline, evidence.baseline_is_worse)
    opening = [_what_to_use(evidence, bool(level_fault))]
    if len(evidence.lines) > 1:
        opening += [_what_it_is_worth(evidence, savings), _what_is_given_up(evidence)]
    else:
        opening.append("It is the only model, so it is compared with no other.")
    return _joined(*opening), _joined(
        _on_the_holdout(evidence),
        level_fault,
        _against_baseline(evidence),
        savings.sentence(evidence.baseline) if savings else "",
        _against_leader(evidence),
        _ties(evidence),
        _advice(evidence),
        _flattery(evidence),
        _tuning(evidence),
    )


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def _what_to_use(evidence: Evidence, has_wrong_level: bool) -> str:
    advice = f"Use {evidence.recommended}"
    if evidence.recommended == INCUMBENT:
        advice = "Keep the incumbent"
    condition = ", but first correct its level" if has_wrong_level else ""
    return f"{advice}, which has {_in_the_folds(evidence, evidence.subject)}{condition}."


def _in_the_folds(evidence: Evidence, line: Line) -> str:
    figure = evidence.metric.show(line.figures[f"cv_{evidence.outcome.metric}"])
    return f"a cross-validated {evidence.metric.label} of {figure}"


def _what_it_is_worth(evidence: Evidence, savings: Savings | None) -> str:
    if evidence.recommended == evidence.baseline:
        return "It is the baseline itself."
    lead = evidence.lead
    if lead is None or math.isnan(lead.difference):
        return f"It cannot be compared with the baseline, {evidence.baseline}, which has no figure."
    metric = evidence.metric.fine_enough_for(lead.difference)
    side = "better" if lead.difference >= 0 else "worse"
    changes = f"its {metric.label} is {metric.show(abs(lead.difference))} {side}"
    is_shown = evidence.baseline_is_worse or lead.lies_on(-1)
    doubt = "" if is_shown else "that"
    outcome = evidence.outcome
    # Models may be ranked by the loss itself, which is then no second finding.
    if savings and outcome.tuned != outcome.metrics["savings"].share_saved_of:
        changes += f" and its cross-validated loss is {_lower_by(savings.in_folds)}"
        doubt = {
            (True, True): "",
            (True, False): "the difference in loss",
            (False, True): f"the difference in {metric.label}",
            (False, False): "both differences",
        }[is_shown, savings.is_shown]
    ending = f", but {doubt} may be noise." if doubt else "."
    return f"Against the baseline, {evidence.baseline}, {changes}{ending}"


def _what_is_given_up(evidence: Evidence) -> str:
    if evidence.subject is evidence.leader:
        return "It is also the leader, so nothing is given up."
    gap = evidence.gap_to_leader.difference
    metric = evidence.metric.fine_enough_for(gap)
    return (
        f"It gives up {metric.show(gap)} in {metric.label} against the leader, "
        f"{evidence.leader.model}, which is more complex."
    )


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


def _too_good(evidence: Evidence) -> str:
    leader = evidence.leader
    return (
        f"{leader.model} is ranked first, with {_in_the_folds(evidence, leader)}. Figures this "
        "good usually mean that some columns were filled in after the outcome. Do not use any of "
        f"these models before you have ruled that out. {VOID}"
    )


def _on_the_holdout(evidence: Evidence) -> str:
    line = evidence.subject
    key = f"holdout_{evidence.outcome.metric}"
    sentence = "There is no holdout figure to confirm these."
    if line.figures[key] is not None:
        figure = _with_interval(evidence.metric, line, key)
        sentence = f"On the holdout, the {evidence.metric.label} of {line.model} is {figure}."
    if not beats_chance(line, evidence.outcome):
        sentence += (
            " It is not shown to rank borrowers better than chance, although another model is."
        )
    return sentence


def _gap_with_interval(evidence: Evidence, gap: Gap) -> str:
    metric = evidence.metric.fine_enough_for(gap.difference)
    return metric.with_interval(gap.difference, gap.low, gap.high)


def _against_baseline(evidence: Evidence) -> str:
    lead = evidence.lead
    if lead is None or math.isnan(lead.low) or evidence.baseline == evidence.leader.model:
        return ""
    if evidence.baseline_is_worse or lead.lies_on(-1):
        reading = "which is more than noise"
    elif lead.lies_on(1):
        reading = _MAY_BE_LUCK
    else:
        reading = "which may be noise"
    return (
        f"In cross-validation, the lead of {evidence.recommended} over {evidence.baseline} is "
        f"{_gap_with_interval(evidence, lead)}, {reading}."
    )


def _against_leader(evidence: Evidence) -> str:
    leader = evidence.leader
    if evidence.subject is leader:
        return ""
    gap = evidence.gap_to_leader
    # The interval is for this pair alone, and a tie allows for all the models.
    may_be_luck = gap.lies_on(1) and evidence.subject.tied
    reading = f", {_MAY_BE_LUCK}" if may_be_luck else ""
    return (
        f"{leader.model} has {_in_the_folds(evidence, leader)}, and its lead over "
        f"{evidence.recommended} is {_gap_with_interval(evidence, gap)}{reading}."
    )


def _ties(evidence: Evidence) -> str:
    tied = evidence.tied[1:]  # the leader is the first
    if not tied:
        only_best = f"Every model but {evidence.leader.model} is ruled out as the best."
        return only_best if len(evidence.lines) > 1 else ""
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
    # This bound differs from the end of the gap's interval, so the words say why and give none.
    test = "a one-sided test that allows for the number of models"
    if evidence.shortfall.largest < evidence.negligible_gap:
        return (
            f"{chosen} is simpler and is shown to be within {negligible} of {leader} in "
            f"{metric.label}, by {test}, so {advice}."
        )
    return (
        f"{chosen} is simpler and trails {leader} by less than {negligible}, so {advice}. That the "
        f"gap is under {negligible} is not shown at 95%, by {test}."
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
