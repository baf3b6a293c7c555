"""Reads the user's scenarios, and holds them against the economy that a model has learnt from."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from credit_bench.config.monitoring import ScoreSettings
from credit_bench.config.settings import Reading
from credit_bench.config.sources import unwrapped
from credit_bench.data.economy import require_its_unit
from credit_bench.data.findings import Findings
from credit_bench.data.roles import numbers_of
from credit_bench.errors import InputError, listing, plural, quoted
from credit_bench.files.chunk import as_text
from credit_bench.files.frames import as_frame
from credit_bench.files.layout import matching
from credit_bench.files.table import Table, load_table
from credit_bench.outcomes.lifetime.economy import Response
from credit_bench.records import Effect

_MOST_SCENARIOS = 100
_ROUNDING = 0.0015  # of the weights' sum, as three times 0.333 has
_MOST_RANGES = 3  # of development, by which a variable may leave it if its effect may be chance
_OTHER_BASE = 0.25  # of a variable's range or size, whichever is larger


@dataclass
class Scenarios:
    """Holds paths of the economy, by scenario, step and variable. Their last values go on."""

    names: list[str]
    weights: np.ndarray
    paths: np.ndarray

    def are_outside(self, effects: list[Effect]) -> np.ndarray:
        """Marks each scenario's steps in which a variable that acts has left its known range."""
        lowest, highest, acts = np.array(
            [(each.lowest, each.highest, each.effect != 0) for each in effects]
        ).T
        return (((self.paths < lowest) | (self.paths > highest)) & (acts > 0)).any(axis=2)

    def require_to_go_on_from(self, starts: np.ndarray, effects: list[Effect]) -> None:
        """Refuses an index with another base, or changes in place of values.

        A single scenario may well begin with a shock. But if several begin together, they begin
        near today.
        """
        if len(self.names) < 2 or not len(starts):
            return
        for effect, first, start in zip(effects, self.paths[:, 0].T, starts.T, strict=True):
            nearest = start[np.abs(start - first.mean()).argmin()]
            gap = np.abs(first - nearest).min()
            size = max(effect.highest - effect.lowest, abs(nearest))
            if (
                gap > _OTHER_BASE * size
                and gap > 5 * np.ptp(first)
                and gap > 3 * effect.largest_move
            ):
                raise InputError(
                    f"All scenarios begin with '{effect.variable}' near {first.mean():g}, but the "
                    f"loans have {nearest:g}. Give its values, and not its changes, in the unit "
                    "and with the base of development. If the loans' value is old, correct that."
                )


def read_scenarios(
    settings: ScoreSettings, response: Response | None, findings: Findings
) -> Scenarios:
    """Reads a path or a table. One scenario needs no name and no weight."""
    if response is None:
        raise InputError(
            "--scenarios needs a model that has learnt from the economy, and this one has not. Run "
            "its benchmark with --outcome lifetime and --economy."
        )
    if not response.is_learnt:
        raise InputError(
            "No effect of the economy could be learnt for this model, so all scenarios would give "
            "the same. Run its benchmark on more periods, in which the economy moved."
        )
    try:
        scenarios = _read(_table_of(settings), response.effects, findings)
    except InputError as error:
        raise InputError(f"In the scenarios: {error}") from None
    for effect in response.effects:
        if not effect.effect:
            message = "has no effect in this model, so its scenarios change nothing"
            findings.warn("economy", f"'{effect.variable}' {message}.")
        elif effect.finding != "shown":
            findings.warn("economy", f"The effect of '{effect.variable}' may be chance.")
    return scenarios


def _table_of(settings: ScoreSettings) -> Table:
    source = unwrapped(settings.scenarios)
    if isinstance(source, Mapping | list):  # typed in Python, or sent to a server
        source = as_frame(source)
        if not matching("step", map(str, source)):
            source["step"] = np.arange(len(source)) + 1
    table = load_table(source, Reading(decimal=settings.reading.decimal), hashed=False)
    if table.frame.empty:
        raise InputError("There are no rows. Give one for each scenario and step.")
    return table


def _read(table: Table, effects: list[Effect], findings: Findings) -> Scenarios:
    variables = [each.variable for each in effects]
    known = ["scenario", "weight", "step", *variables]
    columns = {name: next(iter(matching(name, table.frame)), None) for name in known}
    needed = known if columns["scenario"] or columns["weight"] else known[2:]
    if lacking := [name for name in needed if not columns[name]]:
        raise InputError(
            f"There is no column {listing(map(repr, lacking))}. Give these: {listing(known, 20)}."
        )
    if unused := [name for name in table.frame if name not in columns.values()]:
        findings.note("economy", f"The model does not know {listing(unused)} of the scenarios.")
    table.require_for_role([str(columns[name]) for name in needed])
    rows = table.frame[[columns[name] for name in needed]].set_axis(needed, axis=1)
    if "scenario" not in rows:
        rows = rows.assign(scenario="scenario", weight=1.0)
    rows["scenario"] = as_text(rows["scenario"]).str.strip()
    for name in known[1:]:
        rows[name] = numbers_of(rows[name], "scenarios'", table.places)
    rows["weight"] = rows["weight"].fillna(rows.groupby("scenario")["weight"].transform("first"))
    for name in known:
        is_blank = rows[name].isna() | rows[name].isin([np.inf, -np.inf])
        if is_blank.any():
            raise InputError(f"'{name}' has {table.places.cell(rows[name][is_blank])}. Fill it in.")
    own = {
        str(name): each.sort_values("step") for name, each in rows.groupby("scenario", sort=False)
    }
    if len(own) > _MOST_SCENARIOS:
        raise InputError(f"There are {len(own):,}, and the limit is {_MOST_SCENARIOS}. Give fewer.")
    for name, each in own.items():
        _check_steps(name, each["step"], table)
        for effect in effects:
            _check_values(name, each[effect.variable].to_numpy(), effect)
    longest = int(rows["step"].max())
    if short := [name for name, each in own.items() if len(each) < longest]:
        note = (
            f"The scenarios {listing(short)} end before step {longest}, and keep their last values."
        )
        findings.note("economy", note)
    paths = [
        np.pad(each[variables].to_numpy(), ((0, longest - len(each)), (0, 0)), "edge")
        for each in own.values()
    ]
    return Scenarios(list(own), _weights(own, table), np.array(paths))


def _check_steps(name: str, steps: pd.Series, table: Table) -> None:
    expected = np.arange(len(steps)) + 1
    if is_wrong := (steps != expected).to_numpy().nonzero()[0].tolist():
        at = is_wrong[0]
        found = f"lacks step {expected[at]}"
        if steps.iloc[at] < expected[at]:
            found = f"has step {steps.iloc[at]:g} on {table.places.of(steps.index[at])}"
        raise InputError(
            f"Each scenario has the steps 1, 2, 3 and so on, each once, but {quoted(name)} "
            f"{found}. Correct that."
        )


def _check_values(name: str, values: np.ndarray, effect: Effect) -> None:
    require_its_unit(values, effect, f"in {quoted(name)}")
    beyond = np.maximum(values - effect.highest, effect.lowest - values)
    is_doubtful = effect.effect and effect.finding != "shown"
    if is_doubtful and beyond.max() > _MOST_RANGES * (effect.highest - effect.lowest):
        raise InputError(
            f"'{effect.variable}' reaches {values[beyond.argmax()]:g} in {quoted(name)}. In "
            f"development it only moved from {effect.lowest:g} to {effect.highest:g}, and its "
            "effect may be chance, so nothing is known of such a value. Develop the model on "
            "periods in which it moved more, or without it."
        )


def _weights(own: dict[str, pd.DataFrame], table: Table) -> np.ndarray:
    for name, each in own.items():
        weight = each["weight"]
        is_wrong = (weight != weight.iloc[0]) | (weight < 0)
        if is_wrong.any():
            raise InputError(
                f"A scenario has one weight of 0 or more, but {quoted(name)} has "
                f"{table.places.cell(weight[is_wrong])}. Give all of its rows that one weight."
            )
    weights = np.array([each["weight"].iloc[0] for each in own.values()])
    if abs(weights.sum() - 1) > _ROUNDING:
        raise InputError(
            f"The weights must add up to 1, but those of the {plural(len(own), 'scenario')} give "
            f"{weights.sum():g}. Correct them, and write a half as 0.5 or 50%."
        )
    return np.asarray(weights / weights.sum())
