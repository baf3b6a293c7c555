"""Describes a rating system in tables and sentences, for the terminal, report and registry."""

import math
from itertools import pairwise

from credit_bench.errors import listing, plural
from credit_bench.judging.master_scale import CROWDED, FEWEST_DEFAULTS, Rating
from credit_bench.judging.measures import LEVEL, P_VALUE
from credit_bench.judging.recalibration import ERROR, IN_ECONOMY, OWN
from credit_bench.report.blocks import Column, Table, count_form, titled

_MARGINS = {OWN: "that you have chosen", ERROR: "for the error of the long-run rate"}
_MOST_NAMED = 30


def tables(rating: Rating) -> list[Table]:
    """Lists the grades before and after a calibration. A model of loss rates has none."""
    if not rating.grades:
        return []
    known = sum(line.with_outcomes or 0 for line in rating.grades)
    has_open_rows = known and not math.isclose(known, sum(line.borrowers for line in rating.grades))
    counted = [each for each in _columns(rating) if has_open_rows or each.key != "with_outcomes"]
    before = Table(titled("The grades before"), counted, rating.grades_before)
    columns = [*counted, Column("Grade PD", ".3%", "grade_pd")]
    columns.append(Column("Riskier p", P_VALUE, "riskier_p"))
    caption = (
        f"These are the rows of {rating.source}. Mean PD is the best estimate, and Grade PD adds "
        "the margins. Riskier p is Fisher's one-sided test against the grade before."
    )
    if rating.is_weighted:
        caption += " All figures are weighted."
    if has_open_rows:
        caption += " The default rates are those of the rows with an outcome."
    if rating.graded_step:
        caption += (
            f" PD up to is for one year, which is step {rating.graded_step}. All other figures are "
            "for the whole horizon."
        )
    if rating.is_built:
        caption += " The scale was built on these rows, which flatters its tests."
    defaults = rating.grades[0].defaults
    if defaults is not None and defaults < FEWEST_DEFAULTS:
        columns.append(Column("Bound", ".3%", "upper_bound"))
        caption += (
            " The best grade has few defaults, so Bound gives Pluto and Tasche's most prudent PD, "
            f"at {rating.confidence:.0%}."
        )
    return [before, Table(titled("The grades after", caption), columns, rating.grades)]


def _columns(rating: Rating) -> list[Column]:
    form = count_form(rating.is_weighted)
    return [
        Column("Grade", key="grade"),
        Column("PD up to", ".3%", "highest_pd"),
        Column("Weighted\nrows" if rating.is_weighted else "Rows", form, "borrowers"),
        Column("Share", ".1%", "share"),
        Column("With\noutcome", form, "with_outcomes"),
        Column("Defaults", form, "defaults"),
        Column("Default rate", ".2%", "default_rate"),
        Column("Mean PD", ".3%", "mean_pd"),
    ]


def summary(rating: Rating) -> str:
    """Says what a calibration has changed."""
    rows = f"{plural(rating.rows, 'row')} of {rating.source}"
    if (known := rating.rows_with_outcomes or rating.rows) < rating.rows:
        rows = f"the {known:,} that have an outcome among {rows}"
    mean = "weighted mean" if rating.is_weighted else "mean"
    sentences = [
        f"On {rows}, the {mean} {rating.risk_name} goes "
        f"from {rating.mean_before:.2%} to {rating.mean_after:.2%}. The level follows "
        f"{rating.level}."
    ]
    if rating.level.endswith(IN_ECONOMY):
        sentences.append(
            "These mean PDs do not know that economy, so they differ from a back-test's and from "
            "the default rate."
        )
    if rating.floor:
        sentences.append(f"No {rating.risk_name} is under {100 * rating.floor:.4g}%.")
    if margins := [f"{share:.1%} {_MARGINS[name]}" for name, share in rating.margins.items()]:
        sentences.append(f"Each grade's PD has a margin of {' and '.join(margins)}.")
    if rating.grades:
        sentences.append(
            f"The {len(rating.grades)} grades have a Herfindahl index of {rating.herfindahl:.3f}."
        )
    if rating.auc is not None and rating.grade_auc is not None:
        sentences.append(
            f"Grading changes the AUC from {rating.auc:.3f} to {rating.grade_auc:.3f}."
        )
    return " ".join(filter(None, [*sentences, rating.points]))


def faults(rating: Rating) -> list[str]:
    """Says what a validator would object to in the scale."""
    tested = [line for line in rating.grades if line.default_rate is not None]
    pairs = list(pairwise(tested))
    found = {
        "These grades miss their default rate even at the new level, so the model may need to be "
        "fitted again": [
            line.grade
            for line in tested
            if line.fit_p is not None and line.fit_p < LEVEL / len(tested)
        ],
        "These grades are empty": [line.grade for line in rating.grades if not line.borrowers],
        f"These grades hold over {CROWDED:.0%} of the borrowers": [
            f"{line.grade} ({line.share:.1%})"
            for line in rating.grades
            if round(line.share, 6) > CROWDED
        ],
        "The default rate falls between these grades": [
            f"{safer.grade} and {riskier.grade}"
            for safer, riskier in pairs
            if (riskier.default_rate or 0) < (safer.default_rate or 0)
        ],
        "These neighbours are not shown to differ": [
            f"{safer.grade} and {riskier.grade}"
            for safer, riskier in pairs
            if (riskier.riskier_p or 0) >= LEVEL
        ],
    }
    return [f"{fault}: {listing(names, _MOST_NAMED)}." for fault, names in found.items() if names]


def odds_of_points(offset: float, per_point: float, rating: Rating) -> str:
    """Says which odds a scorecard's points stand for at the new level.

    `offset` and `per_point` give the log-odds that the scorecard was fitted with.
    """
    even = -(offset + rating.shift) / per_point
    floor = ", down to the floor" if rating.floor else ""
    return (
        f"The scorecard keeps its points. The odds are even at {even:.2f} points, and "
        f"{-math.log(2) / per_point:.6g} points more halve them{floor}."
    )
