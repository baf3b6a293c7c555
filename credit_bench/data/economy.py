"""Reads the economy: columns that are the same for all loans of a period."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.data.findings import Findings
from credit_bench.data.roles import numbers_of
from credit_bench.data.special import codes_of
from credit_bench.errors import InputError, listing, plural
from credit_bench.files.layout import matching, resolve
from credit_bench.metrics.survival import seen_for, steps_and_state
from credit_bench.questions import Answer
from credit_bench.records import Effect

if TYPE_CHECKING:
    from credit_bench.data.book import Book
    from credit_bench.data.dataset import Dataset

_STRAYS = 0.01  # of the rows may have another value than their period's
_FEWEST_DIFFERENCES = 20  # within periods, that a loan's own feature would have shown
_PROBED_ROWS = 50_000
_OTHER_UNIT = 20  # times as large or as small; no crisis does that


@dataclass
class Economy:
    """Holds each variable's value in each period of a table, from its first period to its last."""

    values: pd.DataFrame  # by the period's number; blank where the table does not tell
    labels: list[str]  # of those periods
    worse: dict[str, Literal["up", "down"]]

    @property
    def is_known(self) -> np.ndarray:
        return self.values.notna().all(axis=1).to_numpy()

    @property
    def series(self) -> np.ndarray:
        """Gives the values with no blanks. A gap is bridged, and the ends keep their values."""
        return self.values.interpolate(limit_direction="both").to_numpy()

    def places_of(self, periods: pd.Series | np.ndarray) -> np.ndarray:
        return (np.asarray(periods) - self.values.index[0]).astype(int)

    def paths(self, steps: int) -> np.ndarray:
        """Gives what came, by start, step and variable. The first step is the start's period."""
        places = np.arange(len(self.values))[:, None] + np.arange(steps)
        return self.series[places.clip(max=len(self.values) - 1)]


def require_its_unit(values: np.ndarray, effect: Effect, where: str) -> None:
    """Refuses values of quite another size than in development, such as 0.05 for 5 percent."""
    sizes = np.abs(values)
    largest = max(abs(effect.lowest), abs(effect.highest))
    is_wrong = sizes > _OTHER_UNIT * largest
    if effect.lowest > largest / _OTHER_UNIT:
        is_wrong |= sizes < effect.mean / _OTHER_UNIT
    elif len(np.unique(values)) > 1:  # a rate of growth may be near 0, but seldom for a whole path
        is_wrong |= (sizes.max() < largest / (2 * _OTHER_UNIT)) & (sizes > 0)
    if is_wrong.any() and effect.effect:
        raise InputError(
            f"'{effect.variable}' is {values[is_wrong][0]:g} {where}, and in development it ran "
            f"from {effect.lowest:g} to {effect.highest:g}. Give it in the same unit. A percent "
            "sign divides by 100."
        )


def check_settings(data: Data) -> None:
    """Refuses an economy that these settings cannot learn from."""
    if not data.kind.follows_loans:
        raise InputError("--economy is for lifetime PDs. Add --outcome lifetime, or remove it.")
    if not data.time:
        raise InputError("--economy needs the period of each row. Name that column with --time.")
    if data.horizon == 1:
        raise InputError(
            "--economy learns from the changes after a start, which one step does not show. Give a "
            "longer --horizon."
        )
    if both := [name for name in data.economy if matching(name, data.keep)]:
        raise InputError(
            f"The economy is no feature, but --keep names {listing(both)} too. Take it out of one."
        )


def read_economy(book: "Book", findings: Findings, is_later: bool) -> Economy:
    """Reads it from all rows with a period, also from those that are no starts."""
    whole = book.panel or book
    if whole.times is None:
        raise InputError("The model's economy needs the period of each row. Name it with --time.")
    periods = whole.rows["period_number"]
    last = np.fmax(periods, periods + whole.rows.get("room", 0) - 1).max()
    numbers = np.arange(periods.min(), last + 1)
    values = {name: _by_period(book, name, is_later).reindex(numbers) for name in book.data.economy}
    labels = [whole.times.label(each) for each in numbers]
    economy = Economy(pd.DataFrame(values), labels, book.data.economy)
    if not economy.is_known.any():
        raise InputError(f"No period has a value in each of {listing(values)}. Fill them in.")
    if is_later and "life" in book.rows:
        _forget_later_events(book.rows, economy, findings)
    return economy


def _by_period(book: "Book", name: str, is_later: bool) -> pd.Series:
    source = book.panel if book.panel and matching(name, book.panel.table.frame) else book
    table, rows = source.table, source.rows
    if is_later and not matching(name, table.frame):
        raise InputError(
            f"The model is judged in the economy that came, but the file lacks '{name}'. Add that "
            "column, with its value in each row's period."
        )
    column = table.frame[resolve(name, table.frame, "economy")]
    if column.name in book.roles.values():
        raise InputError(f"Column '{column.name}' has another role. Take it out of --economy.")
    table.require_for_role([str(column.name)])
    values = pd.Series(numbers_of(column, "economy", table.places))
    values = values.mask(values.isin(codes_of(name, book.data)) | np.isinf(values))
    # A period of a quarter may hold three months, each with its own value.
    usual = values.groupby(rows["time"]).transform("median")
    is_stray = usual.notna() & values.notna() & ~np.isclose(values, usual)
    if is_stray.sum() > _STRAYS * values.count():
        period = rows["period"][is_stray].iloc[0]
        raise InputError(
            f"The economy is the same for all loans of a period, but '{column.name}' has "
            f"{table.places.cell(column[is_stray])}, where the middle value of {period} is "
            f"{usual[is_stray].iloc[0]:g}. Give one value for each period. A column that differs "
            "between loans can be a feature, so take it out of --economy."
        )
    return usual.groupby(rows["period_number"]).mean()


def _forget_later_events(rows: pd.DataFrame, economy: Economy, findings: Findings) -> None:
    """Ends each loan's view with the last known economy, as a tape shows it only at its starts."""
    last = np.flatnonzero(economy.is_known)[-1]
    seen = (economy.values.index[last] - rows["period_number"] + 1).fillna(0).clip(lower=0)
    is_cut = rows["is_used"] & (steps_and_state(rows["life"].to_numpy())[0] > seen)
    if is_cut.any():
        rows["life"] = seen_for(rows["life"].to_numpy(), seen.to_numpy())
        rows["room"] = np.minimum(rows["room"], seen).astype(int)
        findings.note(
            "open",
            f"The file shows the economy up to {economy.labels[last]}, so the later events of "
            f"{plural(int(is_cut.sum()), 'start')} are left out.",
        )


def ask_about_shared_features(dataset: "Dataset", data: Data) -> None:
    """Asks about features that tell the periods apart, and no loan from another."""
    if "time" not in dataset.rows:
        return
    probed = slice(None, None, len(dataset.rows) // _PROBED_ROWS + 1)
    time = dataset.rows["time"].to_numpy()[probed]
    shared = {
        variable.name: (variable, values)
        for variable, values in zip(dataset.schema.variables, dataset.x.T, strict=True)
        if not (variable.change_of or matching(variable.name, data.keep))
        and variable.name != dataset.roles["time"]
        and _is_shared(pd.Series(values[probed]), time)
    }
    if not shared:
        return
    steps, state = steps_and_state(dataset.y)
    defaults_at_once = pd.Series((steps == 1) & (state == 1), dtype=float)
    guesses = {
        name: "down" if defaults_at_once.cov(pd.Series(values)) < 0 else "up"
        for name, (variable, values) in shared.items()
        if variable.is_own_number
    }
    names = list(shared)
    are, they = ("is", "it") if len(names) == 1 else ("are", "they")
    answers = [
        Answer(f"If {they} should stay among the features", {"keep": data.keep + names}),
        Answer("To do without", {"drop": data.drop + names}),
    ]
    if guesses:
        economy = [f"{name}:{worse}" for name, worse in (data.economy | guesses).items()]
        meaning = "For the economy (check that each has the direction that is worse)"
        answers.insert(0, Answer(meaning, {"economy": economy}))
    dataset.findings.ask(
        "economy",
        f"{listing(names, 20)} {are} the same for all loans of a period. Such a feature tells no "
        f"loan from another, and a scenario cannot act through it. {are.title()} {they} the "
        "economy? Each column may have its own answer.",
        *answers,
    )


def _is_shared(values: pd.Series, time: np.ndarray) -> bool:
    """Compares the rows that differ from their period's first with those that would by chance."""
    first = values.groupby(time).transform("first")
    differing = (values.notna() & (values != first)).sum()
    unlike = 1 - (values.value_counts(normalize=True) ** 2).sum()
    by_chance = unlike * (values.count() - values.groupby(time).first().count())
    return bool(by_chance >= _FEWEST_DIFFERENCES and differing <= 2 * _STRAYS * by_chance)
