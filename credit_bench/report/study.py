"""A study's files: its results, a LaTeX table, vector figures and one page."""

import base64
import io
import unicodedata
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from credit_bench.errors import plural
from credit_bench.files.output import spreadsheet_safe
from credit_bench.judging.studies import Study
from credit_bench.report import study_figures
from credit_bench.report.blocks import (
    Block,
    Picture,
    Section,
    Table,
    Text,
    Words,
    p_value,
    without_tips,
    words,
)
from credit_bench.report.page import page

_COLUMNS_IN_A_TABLE = 5  # of data sets; more would leave the page
_SPECIAL = {mark: "\\" + mark for mark in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
PAIRS_HEAD = [
    "Model",
    "Mean gap",
    "Wins",
    "Losses",
    "Wilcoxon p",
    "Holm p",
    "Better",
    "Equal",
    "Worse",
]
# Users' names are no formulas, and publishers want TrueType fonts.
_STYLE: Any = {"text.parse_math": False, "pdf.fonttype": 42}


def _text(name: str) -> str:
    """Plain pdfLaTeX knows few other letters, so accents go, and other scripts become marks."""
    letters = [
        each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each)
    ]
    plain = [each if " " <= each <= "~" else "?" for each in letters]
    return "{" + "".join(_SPECIAL.get(each, each) for each in plain) + "}"


def latex_table(study: Study) -> str:
    """Models by data sets, with the best of each column in bold."""
    values = study.means(study.figure)
    ranks = {each.model: f"{each.mean_rank:.2f}" for each in study.ranks}
    models = list(dict.fromkeys([*ranks, *values.columns]))
    columns = []
    for name, figures in values.iterrows():
        gains = study.metric.sign * figures
        cells = [_text(study.metric.show(figures[model])) for model in models]
        is_best = [gains[model] == gains.max() for model in models]
        marked = [
            rf"\textbf{cell}" if best else cell for cell, best in zip(cells, is_best, strict=True)
        ]
        columns.append([_text(str(name)), *marked])
    columns.append(["Mean rank", *(ranks.get(model, "n/a") for model in models)])
    names = ["Model", *map(_text, models)]
    tables = [
        _tabular([names, *columns[start : start + _COLUMNS_IN_A_TABLE]])
        for start in range(0, len(columns), _COLUMNS_IN_A_TABLE)
    ]
    return (
        f"% The {study.figure_name}. The best of each data set is bold.\n"
        + "\n\\medskip\n".join(tables)
    )


def _tabular(columns: list[list[str]]) -> str:
    head, *body = (" & ".join(row) + r" \\" for row in zip(*columns, strict=True))
    opening = r"\begin{tabular}{l" + "r" * (len(columns) - 1) + "}"
    lines = [opening, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def files_of(study: Study) -> dict[str, bytes]:
    results = spreadsheet_safe(study.results).to_csv(index=False, lineterminator="\n")
    files = {"results.csv": results.encode(), "table.tex": latex_table(study).encode()}
    pictures: list[Block] = []
    # A name may be in a script that the font lacks.
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        for name, said, figure in _figures(study):
            files[f"{name}.pdf"] = _saved(figure, "pdf")
            pictures.append(Picture(said, base64.b64encode(_saved(figure, "svg")).decode()))
    cautions = [Text(without_tips(each), "warning") for each in study.warnings]
    sections = [
        Section("Verdict", [Text(study.verdict, "lead"), *cautions]),
        Section("Results", _tables(study)),
        Section("Figures", pictures),
    ]
    size = plural(study.results["run_id"].nunique(), "benchmark")
    subtitle = f"{size}, in the MLflow run {study.run_id}" if study.run_id else size
    return files | {"report.html": page(f"Study: {study.name}", subtitle, sections).encode()}


def _figures(study: Study) -> Iterator[tuple[str, Words, Figure]]:
    yield "ranks", words("mean_ranks"), study_figures.rank_diagram(study)
    yield "time", words("against_time"), study_figures.accuracy_against_time(study)
    for varied in study.varied:
        yield varied, words(f"sweep_of_{varied}"), study_figures.sweep_curves(study, varied)


def _saved(figure: Figure, form: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=form)
    return content.getvalue()


def _tables(study: Study) -> list[Block]:
    values = study.means(study.figure)
    ranks = {each.model: f"{each.mean_rank:.2f}" for each in study.ranks}
    rows = [
        [model, ranks.get(model, "n/a"), *map(study.metric.show, values[model])]
        for model in dict.fromkeys([*ranks, *values.columns])
    ]
    said = words("models_by_data_sets", figure=study.figure_name)
    tables: list[Block] = [Table(said, ["Model", "Mean rank", *values.index], rows)]
    if study.pairs:
        said = words("against_control", control=study.control, negligible=study.negligible_gap)
        tables.append(Table(said, PAIRS_HEAD, pair_rows(study)))
    return tables


def pair_rows(study: Study) -> list[list[str]]:
    return [
        [
            pair.model,
            study.gap_metric.fine_enough_for(pair.mean_gap).show(pair.mean_gap),
            str(pair.wins),
            str(pair.losses),
            p_value(pair.wilcoxon_p),
            p_value(pair.holm_p),
            *(f"{chance:.0%}" for chance in (pair.p_better, pair.p_equal, pair.p_worse)),
        ]
        for pair in study.pairs
    ]
