"""Writes the sentences that the terminal, the report and MLflow's descriptions share."""

import math
import re

from credit_bench.errors import plural
from credit_bench.judging.benchmark import Benchmark
from credit_bench.judging.groups import swap_sentence
from credit_bench.records import Effect, Population

_MARKUP = re.compile(r"[<>&\[\]`*#!|\\~]|://|(?<!\w)_|_(?!\w)")


def as_text(text: str) -> str:
    """Escapes Markdown, so that a name in MLflow's descriptions becomes no link or image."""
    return _MARKUP.sub(lambda found: "".join(f"&#{ord(mark)};" for mark in found[0]), text)


def judged_part(benchmark: Benchmark) -> str:
    """Says whose figures stand beside the rank: the holdout's, or else the folds' (`cv`)."""
    key = f"holdout_{benchmark.outcome.headline[0]}"
    return "holdout" if any(line.figures[key] is not None for line in benchmark.ranked) else "cv"


def unfinished(benchmark: Benchmark) -> list[str]:
    """Says of each model that has no rank why it has none."""
    lines = benchmark.standings.leaderboard
    return [
        f"{each.model} {each.status}: {each.reason}" for each in lines if each.status != "finished"
    ]


def scale_of(benchmark: Benchmark) -> str:
    """Says which population a benchmark's rows stand for, if they are weighted."""
    population = benchmark.facts.population
    return scale_sentence(benchmark.facts.rows, population) if population else ""


def scale_sentence(rows: int, population: Population) -> str:
    sentence = (
        f"The {plural(rows, 'row')} are weighted to stand for {population.borrowers:,.0f} borrowers"
    )
    if population.default_rate is not None:
        sentence += f", of whom {population.default_rate:.2%} default"
    return f"{sentence}. Every figure is on that population's scale."


def key_to_figures(benchmark: Benchmark) -> str:
    return benchmark.outcome.key_to_figures(benchmark.facts, benchmark.standings)


def in_use(benchmark: Benchmark) -> str:
    """Says what the subject does on the holdout, as it is stored."""
    if not benchmark.ranked:
        return ""
    line = next(line for line in benchmark.ranked if line.model == benchmark.subject)
    return benchmark.outcome.use_on_holdout(line.model, line.figures)


def report_basis(benchmark: Benchmark) -> str:
    """Says what holds for all of a report's figures: their model, horizon and weights."""
    whose = f"A figure is that of {benchmark.subject}, unless it names another model."
    if benchmark.version and benchmark.version.figures_before:
        whose += f" Below, {benchmark.subject} means this version, unless a section says otherwise."
    weights = scale_of(benchmark)
    if benchmark.outcome.cuts_windows:
        weights += " Where loans are lost to view, the others are weighted to make up for them."
    sentences = [whose, _horizon_of(benchmark), weights.strip() or "No row has a weight."]
    return " ".join(filter(None, sentences))


def _horizon_of(benchmark: Benchmark) -> str:
    if not benchmark.outcome.is_flag:
        return ""
    if span := benchmark.yardstick.span:
        return f"A default counts within {span}."
    return f"A default is what '{benchmark.facts.roles['target']}' marks, over its own horizon."


def judged_basis(benchmark: Benchmark) -> str:
    """Says which rows a section's charts and tests are of, with their horizon and weights."""
    rows, part = benchmark.judged(benchmark.subject)
    sentences = [f"On the {len(rows):,} {part} rows, with {benchmark.outcome.describe_rows(rows)}."]
    if benchmark.yardstick.span:
        sentences.append(_horizon_of(benchmark))
    if "weight" in rows:
        sentences.append("These are plain counts, and the figures below are weighted.")
    return " ".join(filter(None, sentences))


def swaps_of(benchmark: Benchmark) -> str:
    """Says whom the subject treats otherwise than the incumbent, or the best model in its place."""
    has_amounts = "amount" in benchmark.facts.roles
    for each in benchmark.standings.swaps:
        if each.model == benchmark.stored_models[0]:
            return swap_sentence(each, has_amounts)
    return ""


def economy_of(benchmark: Benchmark) -> str:
    """Says what each variable of the economy does in the recommended model."""
    standings = benchmark.standings
    if not standings.economy:
        return ""
    return economy_sentences(benchmark.subject, standings.economy)


def economy_sentences(model: str, effects: list[Effect]) -> str:
    first = effects[0]
    if first.finding == "too_few_periods":
        return (
            f"No effect of the economy can be learnt from {plural(first.periods, 'period')}, so "
            "the models take no scenarios. Give more periods, or fewer variables."
        )
    opening = f"The economy in {model}, from {plural(first.periods, 'period')}:"
    return " ".join([opening, *map(_effect_sentence, effects)])


def usual_move(effect: Effect) -> float:
    """Gives a round change for the worse, of at most a quarter of the variable's range."""
    most = (effect.highest - effect.lowest) / 4 or 1
    power = 10.0 ** math.floor(math.log10(most))
    return effect.sign * power * (5 if 5 * power <= most else 1)


def odds_added(effect: Effect) -> list[float]:
    """Gives the share by which that change raises the odds, and the ends of its interval."""
    ends = sorted(usual_move(effect) * (end or 0) for end in (effect.low, effect.high))
    return [math.expm1(min(each, 10)) for each in (usual_move(effect) * effect.effect, *ends)]


def _effect_sentence(effect: Effect) -> str:
    name = f"'{effect.variable}'"
    if not effect.is_learnt:
        return (
            f"No effect of {name} can be learnt, since it stood still or moved in a straight line."
        )
    move = (
        f"A {'rise' if effect.worse == 'up' else 'fall'} of {abs(usual_move(effect)):g} in {name}"
    )
    size, low, high = odds_added(effect)
    interval = f"95% interval {low:+.1%} to {high:+.1%}"
    if effect.finding == "wrong_sign":
        return f"{move} did not come with more defaults ({interval}), so it has no effect."
    doubt = "" if effect.finding == "shown" else ", which may be chance"
    return f"{move} raises a period's odds of default by {size:.1%} ({interval}){doubt}."
