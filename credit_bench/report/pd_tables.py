"""The one table of PDs against defaults, for a benchmark's report and for a back-test."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from credit_bench.report.blocks import Table, Words, p_value, shown

COUNTED = ["Rows", "Defaults", "Mean PD", "Default rate"]


class PdLine(NamedTuple):
    """Some borrowers, with the keys of a `Calibration` as their figures."""

    before: Sequence[object]  # the cells that name them
    figures: Mapping[str, Any]
    after: Sequence[object] = ()


def counted(figures: Mapping[str, Any]) -> list[str]:
    counts = [shown(figures[key], ",.0f") for key in ("rows", "defaults")]
    return [*counts, *(shown(figures[key], ".2%") for key in ("mean_pd", "default_rate"))]


def pd_table(
    told: Words,
    before: Sequence[str],
    lines: Sequence[PdLine],
    tests: Mapping[str, str],
    after: Sequence[str] = (),
    **layout: Any,
) -> Table:
    """`before` and `after` are the heads of the lines' own cells, and `tests` those of p-values."""
    rows = [
        [
            *line.before,
            *counted(line.figures),
            *(p_value(line.figures.get(key)) for key in tests),
            *line.after,
        ]
        for line in lines
    ]
    return Table(told, [*before, *COUNTED, *tests.values(), *after], rows, **layout)
