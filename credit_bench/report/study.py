"""Writes a study's tables, and its files: results, a LaTeX table, figures and one page."""

import base64
import io
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from credit_bench.errors import plural
from credit_bench.files.output import spreadsheet_safe
from credit_bench.judging.measures import P_VALUE
from credit_bench.judging.studies import Study
from credit_bench.report import study_figures
from credit_bench.report.blocks import (
    BY_ROW,
    COUNT,
    Block,
    Column,
    Picture,
    Section,
    Table,
    Text,
    Words,
    as_warnings,
    titled,
    words,
)
from credit_bench.report.leaderboard import LONGEST_HEAD
from credit_bench.report.page import page
from credit_bench.report.tables import as_latex

_DATA_SETS_IN_A_TABLE = 5  # more would leave the page
# Users' names are no formulas, and publishers want TrueType fonts.
_STYLE: Any = {"text.parse_math": False, "pdf.fonttype": 42}


def results_table(study: Study) -> Table:
    """Gives each model's mean rank, and then its figure on each data set."""
    values = study.means(study.figure)
    ranks = {each.model: each.mean_rank for each in study.ranks}
    metric = study.metric
    columns = [Column("Model"), Column("Mean rank", ".2f")]
    columns += [Column(name, metric.form, f"on {name}", best=metric.sign) for name in values.index]
    models = dict.fromkeys([*ranks, *values.columns])
    rows = [[model, ranks.get(model), *values[model]] for model in models]
    return Table(words("models_by_data_sets", figure=study.figure_name), columns, rows)


def rank_table(study: Study) -> Table:
    """Gives the ranked models with their figures on the first data sets, for the terminal."""
    names = study.results["benchmark"].unique()[: _DATA_SETS_IN_A_TABLE - 1]
    columns = [Column("Model"), Column("Mean rank", ".2f"), Column("Tied")]
    columns += [Column(name[-LONGEST_HEAD:], study.metric.form, f"on {name}") for name in names]
    rows = [
        [each.model, each.mean_rank, "yes" if each.tied else "no", *each.values[: len(names)]]
        for each in study.ranks
    ]
    return Table(titled(), columns, rows)


def pair_table(study: Study) -> Table:
    """Gives each model's tests against the control."""
    columns = [
        Column(f"Against {study.control}", key="model"),
        Column("Mean gap", BY_ROW, "mean_gap"),
        Column("Wins", COUNT, "wins"),
        Column("Losses", COUNT, "losses"),
        Column("Wilcoxon p", P_VALUE, "wilcoxon_p"),
        Column("Holm p", P_VALUE, "holm_p"),
        *(Column(word, ".0%", f"p_{word.lower()}") for word in ("Better", "Equal", "Worse")),
    ]
    rows = [
        dict(pair) | {"form": study.gap_metric.fine_enough_for(pair.mean_gap).form}
        for pair in study.pairs
    ]
    said = words("against_control", control=study.control, negligible=study.negligible_gap)
    return Table(said, columns, rows)


def latex_table(study: Study) -> str:
    """Writes the results in as many tables as fit a page, with the mean rank last."""
    whole = results_table(study)
    model, mean_rank, *data_sets = whole.columns
    figures = [*data_sets, mean_rank]
    tables = [
        Table(whole.words, [model, *figures[start : start + _DATA_SETS_IN_A_TABLE]], whole.rows)
        for start in range(0, len(figures), _DATA_SETS_IN_A_TABLE)
    ]
    opening = f"% The {study.figure_name}. The best of each data set is bold.\n"
    return opening + "\n\\medskip\n".join(map(as_latex, tables))


def files_of(study: Study) -> dict[str, bytes]:
    """Gives the content of each file, by its name."""
    results = spreadsheet_safe(study.results).to_csv(index=False, lineterminator="\n")
    files = {"results.csv": results.encode(), "table.tex": latex_table(study).encode()}
    pictures: list[Block] = []
    # A name may be in a script that the font lacks.
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        for name, said, figure in _figures(study):
            files[f"{name}.pdf"] = _saved(figure, "pdf")
            pictures.append(Picture(said, base64.b64encode(_saved(figure, "svg")).decode()))
    tables: list[Block] = [results_table(study)]
    if study.pairs:
        tables.append(pair_table(study))
    sections = [
        Section("Verdict", [Text(study.verdict, "lead"), *as_warnings(study.warnings)]),
        Section("Results", tables),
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
