"""Draws a study's figures, once for both print and its page."""

from math import ceil
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from credit_bench.judging.measures import LEVEL
from credit_bench.judging.studies import Study
from credit_bench.report.plots import GREY, INK, PALETTE, spare_colour

_WIDTH = 8  # inches
_PANELS_IN_A_ROW = 3
_AXES = {"rows": "Development rows", "default_rate": "Default rate in development"}


def colours_in(study: Study) -> dict[str, str]:
    models = study.results["model"].unique()
    return dict(zip(models, [*PALETTE, *map(spare_colour, range(len(models)))], strict=False))


def rank_diagram(study: Study) -> Figure:
    """Draws Demšar's (2006) diagram. A bar joins the models whose ranks cannot be told apart."""
    count = len(study.ranks)
    half = ceil(count / 2)
    cliques = _cliques(study)
    first_line = 0.8 + 0.35 * len(cliques)
    figure = Figure(figsize=(_WIDTH, 1.1 + 0.25 * (half + first_line)), layout="constrained")
    axes = figure.subplots()
    last = max(count, 2)
    axes.set(xlim=(1, last), ylim=(first_line + half - 0.5, 0), yticks=[])
    axes.set_xticks(range(1, last + 1, ceil(last / 12)))
    axes.xaxis.tick_top()
    axes.spines[["left", "right", "bottom"]].set_visible(False)
    title = f"Mean rank by {study.figure_name}"
    if count > 1:
        title += f"; critical difference {study.critical_difference:.2f}"
    axes.set_title(title, fontsize=10)
    colours = colours_in(study)
    for place, each in enumerate(study.ranks):
        is_left = place < half
        edge = 1 if is_left else last
        depth = first_line + (place if is_left else count - 1 - place)
        across = [each.mean_rank, each.mean_rank, edge]
        axes.plot(across, [0, depth, depth], color=colours[each.model], clip_on=False)
        text = f" {each.model} ({each.mean_rank:.2f}) "
        axes.text(edge, depth, text, ha="right" if is_left else "left", va="center")
    for number, ends in enumerate(cliques):
        depth = 0.45 + 0.35 * number
        axes.plot(ends, [depth, depth], color=INK, linewidth=3.5, clip_on=False)
    return figure


def _cliques(study: Study) -> list[tuple[float, float]]:
    """Gives the lowest and highest rank of each longest run of models that are not told apart."""
    ranks = np.array([each.mean_rank for each in study.ranks])
    reach = study.critical_difference if study.friedman_p < LEVEL else np.inf
    cliques: list[tuple[float, float]] = []
    for rank in ranks:
        near = ranks[(ranks >= rank) & (ranks - rank < reach)]
        if len(near) > 1 and (not cliques or near[-1] > cliques[-1][1]):
            cliques.append((rank, near[-1]))
    return cliques


def accuracy_against_time(study: Study) -> Figure:
    figure = Figure(figsize=(_WIDTH, 4.2), layout="constrained")
    axes = figure.subplots()
    colours = colours_in(study)
    for number, each in enumerate(study.ranks, 1):
        place = max(each.seconds, 0.01), float(np.mean(each.values))
        axes.plot(*place, "o", color=colours[each.model], label=f"{number} {each.model}")
        axes.annotate(str(number), place, (4, 2), textcoords="offset points", fontsize=8)
    axes.set(
        xscale="log", xlabel="Seconds of work per benchmark", ylabel=f"Mean {study.figure_name}"
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.grid(color=GREY, alpha=0.2)
    if study.ranks:
        figure.legend(
            loc="outside right upper", frameon=False, fontsize=8, ncols=ceil(len(study.ranks) / 24)
        )
    return figure


def sweep_curves(study: Study, varied: str) -> Figure:
    """Draws one panel for each data set, with the mean over the seeds."""
    panels = study.results.groupby("benchmark", sort=False)
    columns = min(len(panels), _PANELS_IN_A_ROW)
    rows = ceil(len(panels) / columns)
    figure = Figure(figsize=(_WIDTH, 0.8 + 2.8 * rows), layout="constrained")
    colours = colours_in(study)
    drawn: dict[str, Any] = {}
    for number, (name, lines) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number)
        places = lines.groupby(varied)[f"actual_{varied}"].mean()
        for model, own in lines.groupby("model", sort=False):
            means = own[study.figure].astype(float).groupby(own[varied]).mean()
            (drawn[f" {model}"],) = axes.plot(
                places[means.index], means, "o-", color=colours[model]
            )
        axes.set(title=name, xscale="log", xlabel=_AXES[varied])
        form = ",.0f" if varied == "rows" else ".1%"
        axes.set_xticks(places, [format(place, form) for place in places])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.grid(color=GREY, alpha=0.2)
    figure.supylabel(f"Mean {study.figure_name}", fontsize=10)
    figure.legend(drawn.values(), drawn, loc="outside lower center", ncols=4, frameon=False)
    return figure
