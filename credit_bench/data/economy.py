"""Reads the economy: columns that are the same for all loans of a period."""

from dataclasses import dataclass
from itertools import combinations, compress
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
_LONGEST_GAP = 2  # periods, that are bridged
_OTHER_UNIT = 20  # times as large or as small; no crisis does that
_OTHER_UNIT_NEAR_0 = 50
_JUMP = 3  # times the largest move of development


@dataclass
class Economy:
    """Holds each variable's value in each period of a table, from its first period to its last.

    A place counts those periods from 0.
    """

    values: pd.DataFrame  # by the period's number; blank where the table does not tell
    labels: list[str]  # of those periods
    worse: dict[str, Literal["up", "down"]]
    delay: int  # from a start to its first step; a status shows a default on the next row

    @property
    def is_known(self) -> np.ndarray:
        return self.values.notna().all(axis=1).to_numpy()

    @property
    def series(self) -> np.ndarray:
        """Gives the values with no blanks. Nothing is learnt or tested where one was filled."""
        return self.values.ffill().bfill().to_numpy()

    def places_of(self, periods: pd.Series | np.ndarray) -> np.ndarray:
        return (np.asarray(periods) - self.values.index[0]).astype(int)

    def places_of_steps(self, horizon: int) -> np.ndarray:
        """Gives the place that each step falls in, by the place of its start and by step."""
        places = np.add.outer(np.arange(len(self.values)), np.arange(horizon) + self.delay)
        return np.minimum(places, len(self.values) - 1)  # no start is seen past the last


def require_its_unit(values: np.ndarray, effect: Effect, where: str, is_path: bool = False) -> None:
    """Refuses values of quite another size than in development, such as 0.05 for 5 percent."""
    sizes = np.abs(values)
    size, largest = sizes.max(initial=0), max(abs(effect.lowest), abs(effect.highest))
    # A rate of growth or of interest may be near 0 for a time, but seldom in a whole scenario.
    least = largest / _OTHER_UNIT_NEAR_0 if is_path else 0
    if effect.lowest > effect.highest / 5:
        least = largest / _OTHER_UNIT
    if size > _OTHER_UNIT * largest or 0 < size < least:
        raise InputError(
            f"'{effect.variable}' is {values[sizes.argmax()]:g} {where}, and in development it ran "
            f"from {effect.lowest:g} to {effect.highest:g}. Give it in the same unit. A percent "
            "sign divides by 100."
        )


def jumps_in(values: np.ndarray, effect: Effect) -> np.ndarray:
    """Gives the places of the values that lie much further from the one before than any did."""
    least = max(_JUMP * effect.largest_move, (effect.highest - effect.lowest) / 4)
    return np.flatnonzero(np.abs(np.diff(values)) > least) + 1


def check_later_economy(economy: Economy, effects: list[Effect], findings: Findings) -> None:
    """Holds a later file's economy against that of development."""
    for effect, values in zip(effects, economy.series.T, strict=True):
        require_its_unit(values, effect, "in the file")
        name, span = f"'{effect.variable}'", f"{effect.lowest:g} to {effect.highest:g}"
        advice = "Check that it has the unit and the base of development."
        is_outside = (values < effect.lowest) | (values > effect.highest)
        jumps = [at for at in jumps_in(values, effect) if economy.is_known[at - 1]]
        if jumps:
            at = jumps[0]
            jump = f"jumps from {values[at - 1]:g} to {values[at]:g} in {economy.labels[at]}"
            findings.warn("economy", f"{name} {jump}. {advice}")
        elif is_outside.mean() > 0.5:
            findings.warn("economy", f"{name} is mostly outside its range of {span}. {advice}")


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
    periods, delay = whole.rows["period_number"], int(book.data.event == "status")
    last = np.fmax(periods, periods + whole.rows.get("room", 0) + delay - 1).max()
    numbers = np.arange(periods.min(), last + 1)
    given = pd.DataFrame({name: _by_period(book, name, is_later) for name in book.data.economy})
    given = given.reindex(numbers)
    labels = [whole.times.label(each) for each in numbers]
    economy = Economy(given.apply(_bridged), labels, book.data.economy, delay)
    if not economy.is_known.any():
        raise InputError(f"No period has a value in each of {listing(given)}. Fill them in.")
    if bridged := list(compress(labels, economy.is_known & given.isna().any(axis=1))):
        note = (
            f"The economy of {listing(bridged)} is taken as a straight line between its neighbours."
        )
        findings.note("economy", note)
    if not is_later:
        _refuse_mistakes(economy)
    elif "life" in book.rows:
        _forget_events_in_an_unknown_economy(book.rows, economy, findings)
    return economy


def _bridged(values: pd.Series) -> pd.Series:
    gap = values.isna().groupby(values.notna().cumsum()).transform("sum")
    return values.fillna(values.interpolate(limit_area="inside")[gap <= _LONGEST_GAP])


def _refuse_mistakes(economy: Economy) -> None:
    """Refuses a code among the values, and two variables that are one."""
    for name, values in economy.values.reset_index(drop=True).items():
        sizes = values.abs()
        if sizes.max() > _OTHER_UNIT * sizes.quantile(0.9, interpolation="lower") > 0:
            at = int(sizes.argmax())
            raise InputError(
                f"'{name}' is {values[at]:g} in {economy.labels[at]}, which is far from its other "
                "values. Correct that. If it is a code for a blank, list it in --missing."
            )
    for one, other in combinations(economy.values, 2):
        pair = economy.values[[one, other]].dropna()
        if len(pair) > 3 and pair.corr().abs().iloc[0].min(skipna=False) > 0.9999:
            raise InputError(
                f"'{one}' and '{other}' move exactly together, so their effects cannot be told "
                "apart. Move one from --economy to --drop."
            )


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


def _forget_events_in_an_unknown_economy(
    rows: pd.DataFrame, economy: Economy, findings: Findings
) -> None:
    """Ends each start's view where the economy does. A tape shows it only at its starts."""
    is_known = pd.Series(economy.is_known, economy.values.index)
    known_after = is_known.groupby((~is_known).cumsum()).cumcount(ascending=False)
    steps = (known_after + 1 - economy.delay) * is_known
    seen = rows["period_number"].map(steps).fillna(0).astype(int)
    is_cut = rows["is_used"] & (steps_and_state(rows["life"].to_numpy())[0] > seen)
    if is_cut.any():
        rows["life"] = seen_for(rows["life"].to_numpy(), seen.to_numpy())
        rows["room"] = np.minimum(rows["room"], seen)
        findings.note(
            "open",
            f"The file lacks the economy of {listing(compress(economy.labels, ~is_known))}. So "
            f"{plural(int(is_cut.sum()), 'start')} count only up to there.",
        )


def ask_about_shared_features(dataset: "Dataset", data: Data) -> None:
    """Asks about features that tell the periods apart, and no loan from another."""
    if "time" not in dataset.rows:
        return
    probed = slice(None, None, len(dataset.rows) // _PROBED_ROWS + 1)
    time = dataset.rows["time"].to_numpy()[probed]
    shared = [
        variable
        for variable, values in zip(dataset.schema.variables, dataset.x.T, strict=True)
        if not (variable.change_of or matching(variable.name, data.keep))
        and variable.name != dataset.roles["time"]
        and _is_shared(pd.Series(values[probed]), time)
    ]
    if not shared:
        return
    names = [each.name for each in shared]
    are, they = ("is", "it") if len(names) == 1 else ("are", "they")
    answers = []
    for worse, values in (("up", "higher"), ("down", "lower")):
        if numbers := {each.name: worse for each in shared if each.is_own_number}:
            economy = [":".join(each) for each in (data.economy | numbers).items()]
            answers.append(Answer(f"If so, and {values} values are worse", {"economy": economy}))
    dataset.findings.ask(
        "economy",
        f"{listing(names, 20)} {are} the same for all loans of a period. Such a feature tells no "
        f"loan from another, and a scenario cannot act through it. {are.title()} {they} the "
        "economy? Each column may have its own answer, and its own direction.",
        *answers,
        Answer(f"If {they} should stay among the features", {"keep": data.keep + names}),
        Answer("To do without", {"drop": data.drop + names}),
    )


def _is_shared(values: pd.Series, time: np.ndarray) -> bool:
    """Compares the rows that differ from their period's first with those that would by chance."""
    first = values.groupby(time).transform("first")
    differing = (values.notna() & (values != first)).sum()
    unlike = 1 - (values.value_counts(normalize=True) ** 2).sum()
    by_chance = unlike * (values.count() - values.groupby(time).first().count())
    return bool(by_chance >= _FEWEST_DIFFERENCES and differing <= 2 * _STRAYS * by_chance)
