"""What a study over many data sets shows, in words."""

from credit_bench.comparison.across import Pair, Study
from credit_bench.comparison.signed_ranks import fewest_data_sets
from credit_bench.comparison.ties import LEVEL
from credit_bench.errors import listing, plural


def verdict_of(study: Study) -> str:
    return " ".join(filter(None, [_ranks(study), *_against_control(study)]))


def _ranks(study: Study) -> str:
    if not study.ranks:
        return f"No model has a {study.figure_name} on every data set, so none is ranked."
    if len(study.ranks) == 1:
        return f"Only {study.ranks[0].model} is ranked, so no ranks are compared."
    best = study.ranks[0]
    leaders = [each.model for each in study.ranks if each.mean_rank == best.mean_rank]
    opening = (
        f"By {study.figure_name} on {plural(len(best.values), 'data set')}, the best mean rank is "
        f"{best.mean_rank:.2f}, for {listing(leaders)}."
    )
    test = (
        f"Friedman p = {study.friedman_p:.3f}"
        if study.friedman_p >= 0.001
        else "Friedman p < 0.001"
    )
    if study.friedman_p >= LEVEL:
        return f"{opening} The ranks cannot tell the models apart ({test})."
    behind = [each.model for each in study.ranks if not each.tied]
    return (
        f"{opening} The ranks differ by more than chance ({test}). Nemenyi's critical difference "
        f"is {study.critical_difference:.2f} ranks, and behind by more than that: "
        f"{listing(behind) or 'none'}."
    )


def _against_control(study: Study) -> list[str]:
    if not study.pairs:
        return []
    data_sets = study.results["benchmark"].nunique()
    needed = fewest_data_sets(len(study.pairs))
    if data_sets < needed:
        return [
            f"To show that a model differs from the control, {study.control}, this line-up needs "
            f"at least {needed} data sets. More seeds do not count as more data sets, and the "
            "Bayesian chances rest on these few too."
        ]
    shown = [pair for pair in study.pairs if pair.holm_p < LEVEL]
    if not shown:
        return [f"No model is shown to differ from the control, {study.control}."]
    sentences = []
    for word, side in (("Better", 1), ("Worse", -1)):
        found = [_with_gap(study, pair) for pair in shown if side * pair.signed_rank_sum > 0]
        if found:
            sentences.append(f"{word} than the control, {study.control}: {listing(found)}.")
    if len(shown) < len(study.pairs):
        sentences.append("The others are not shown to differ from it.")
    return sentences


def _with_gap(study: Study, pair: Pair) -> str:
    gap = study.gap_metric.fine_enough_for(pair.mean_gap).show(pair.mean_gap)
    size = ", which is negligible" if pair.p_equal > 1 - LEVEL else ""
    return f"{pair.model} (mean gap {gap}{size})"
