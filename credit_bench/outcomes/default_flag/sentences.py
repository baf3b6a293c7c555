"""What is said of a model of defaults: the level of its PDs, its cut-off, and money."""

import pandas as pd

from credit_bench.outcomes.default_flag.measures import DEFAULT_METRICS
from credit_bench.records import Facts, Figures, Line, Standings
from credit_bench.validation.splits import judged_rows

# With this many defaults, it is worth a warning when the largest five hold most of the money.
_FEWEST_DEFAULTS = 20
_LARGE_SHARE = 0.5


def in_use_sentence(model: str, figures: Figures) -> str:
    """Empty without a holdout, and for runs that did not store these figures."""
    keys = ("mean_pd", "default_rate", "refusal_rate", "type1_error")
    mean_pd, rate, refused, good_refused = (figures.get(f"holdout_{key}") for key in keys)
    if mean_pd is None or rate is None or refused is None:
        return ""
    of_good = "" if good_refused is None else f", and {good_refused:.1%} of the good ones"
    return (
        f"On the holdout, {model} gives a mean PD of {mean_pd:.2%}, where {rate:.2%} default. Its "
        f"own cut-off refuses {refused:.1%} of the borrowers{of_good}."
    )


def money_sentence(leader: Line, baseline: str, baseline_is_worse: bool) -> str:
    """What the leader saves. It is claimed only if the folds and the holdout show it."""
    if leader.model == baseline or leader.figures.get("cv_savings") is None:
        return ""
    changes = []
    ends: list[float] = []
    for part, place in (("cv", "in cross-validation"), ("holdout", "on the holdout")):
        savings = leader.figures[f"{part}_savings"]
        if savings is not None:
            changes.append(f"{_lower_or_higher(savings)} {place}")
        ends += leader.interval(f"{part}_savings") or (0, 0)
    loses = max(ends) < 0
    saves = min(ends) > 0 and baseline_is_worse
    opening = "However, its" if loses else "Its"
    reading = "but this is not enough to claim a difference in money"
    if loses or saves:
        reading = "and both figures are more than noise"
    return (
        f"{opening} loss to accepted defaults, against {baseline}'s, is {' and '.join(changes)}, "
        f"{reading}."
    )


def _lower_or_higher(savings: float) -> str:
    direction = "lower" if savings >= 0 else "higher"
    return f"{DEFAULT_METRICS['savings'].show(abs(savings))} {direction}"


def money_key(facts: Facts, standings: Standings) -> str:
    if amount := facts.roles.get("amount"):
        lost = f"the '{amount}' of accepted defaulters"
    else:
        lent = "borrower" if facts.population else "row"
        lost = f"the number of accepted defaulters (there is no amount, so each {lent} weighs 1)"
    return (
        f"LGD is {lost} at {standings.specificity * 100:g}% specificity, not the Basel loss rate. "
        f"Savings compare it with {standings.baseline}'s. Declined is the share of good "
        "borrowers' amount refused at that specificity."
    )


def money_cautions(leader: Line, baseline: str, tables: dict[str, pd.DataFrame]) -> list[str]:
    cautions = []
    if leader.figures["cv_savings"] is None:
        cause = "lost nothing" if baseline in tables else "did not finish"
        cautions.append(f"Savings are not available, because the baseline {baseline} {cause}.")
    judged, _ = judged_rows(tables[leader.model])
    defaulted = judged.query("y == 1")
    lost = defaulted["amount"] * defaulted.get("weight", 1)
    share = lost.nlargest(5).sum() / (lost.sum() or 1)
    if len(lost) >= _FEWEST_DEFAULTS and share > _LARGE_SHARE:
        cautions.append(
            f"Five defaults hold {share:.0%} of the defaulted amount, so LGD and savings depend "
            "mostly on them."
        )
    return cautions
