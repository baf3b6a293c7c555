"""Reads the user's scenarios, and holds them against the economy that a model has learnt from."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from credit_bench.config.monitoring import ScoreSettings
from credit_bench.config.settings import Reading
from credit_bench.config.sources import unwrapped
from credit_bench.data.economy import jumps_in, require_its_unit
from credit_bench.data.findings import Findings
from credit_bench.data.roles import numbers_of
from credit_bench.errors import InputError, listing, quoted
from credit_bench.files.chunk import as_text
from credit_bench.files.frames import as_frame
from credit_bench.files.layout import matching, resolve
from credit_bench.files.table import Table, load_table
from credit_bench.records import Effect

_KEYS = ["scenario", "weight", "step"]
_MOST_SCENARIOS = 100
_ROUNDING = 0.0015  # of the weights' sum, as three times 0.333 has
_MOST_RANGES = 3  # of development, by which a variable may leave it if its effect may be chance
_TOGETHER = 5  # times further from today than from each other


@dataclass
class Scenarios:
    """Holds paths of the economy, by scenario, step and variable. Their last values go on."""

    names: list[str]
    weights: np.ndarray
    paths: np.ndarray

    def are_outside(self, effects: list[Effect]) -> np.ndarray:
        """Marks each scenario's steps in which a variable has left its range in development."""
        lowest, highest = np.array([(each.lowest, each.highest) for each in effects]).T
        return np.asarray(((self.paths < lowest) | (self.paths > highest)).any(axis=2))

    def check_jumps(self, today: np.ndarray, effects: list[Effect], findings: Findings) -> None:
        """Looks for a typing error, an index with another base, or changes in place of values.

        `today` holds the loans' own economy, and is blank if that is not known.
        """
        for effect, now, paths in zip(effects, today, np.moveaxis(self.paths, 2, 0), strict=True):
            firsts = paths[:, 0]
            are_together = len(paths) > 1 and abs(firsts - now).min() > _TOGETHER * np.ptp(firsts)
            for name, path in zip(self.names, paths, strict=True):
                values = np.r_[now, path]
                jumps = jumps_in(values, effect)
                for step in jumps:
                    if _is_no_shock(effect, values, step, are_together):
                        raise InputError(
                            f"{_jump(effect, name, values, step)}. Give its values and not its "
                            "changes, in the unit and with the base of development. If the loans' "
                            "own value is old, correct that."
                        )
                for step in jumps[:1]:
                    jump = _jump(effect, name, values, step)
                    findings.warn("economy", f"{jump}. Check it, unless you mean such a shock.")


def _is_no_shock(effect: Effect, values: np.ndarray, step: int, are_together: bool) -> bool:
    """Tells a mistake from a shock. No shock brings far better times than were ever seen."""
    value = values[step]
    beyond = max(value - effect.highest, effect.lowest - value)
    is_better = effect.sign * (value - effect.mean) < 0
    if is_better and beyond > effect.highest - effect.lowest:
        return True
    looks_like_a_change = is_better and abs(value) < abs(values[0]) / 2
    return bool(step == 1 and beyond > 0 and (are_together or looks_like_a_change))


def _jump(effect: Effect, scenario: str, values: np.ndarray, step: int) -> str:
    return (
        f"In the scenario {quoted(scenario)}, '{effect.variable}' jumps from {values[step - 1]:g} "
        f"to {values[step]:g} at step {step}. In development it ran from {effect.lowest:g} to "
        f"{effect.highest:g}, by at most {effect.largest_move:.3g} in one period"
    )


def read_scenarios(settings: ScoreSettings, effects: list[Effect], findings: Findings) -> Scenarios:
    """Reads a path or a table, with a column for each of these variables."""
    try:
        scenarios = _read(_table_of(settings), effects, findings)
    except InputError as error:
        raise InputError(f"In the scenarios: {error}") from None
    if doubtful := [each.variable for each in effects if each.finding != "shown"]:
        findings.warn("economy", f"The effect of {listing(doubtful)} may be chance.")
    return scenarios


def _table_of(settings: ScoreSettings) -> Table:
    source = unwrapped(settings.scenarios)
    if isinstance(source, Mapping | list):  # one scenario that is typed needs only its values
        source = as_frame(source)
        if not any(matching(name, map(str, source)) for name in _KEYS):
            source = source.assign(scenario="scenario", weight=1, step=np.arange(len(source)) + 1)
    table = load_table(source, Reading(decimal=settings.reading.decimal), hashed=False)
    if table.frame.empty:
        raise InputError("There are no rows. Give one for each scenario and step.")
    return table


def _columns(table: Table, variables: list[str], findings: Findings) -> pd.DataFrame:
    """Gives the keys and the variables under their own names, with no blank."""
    needed = [*_KEYS, *variables]
    if lacking := [name for name in needed if not matching(name, table.frame)]:
        raise InputError(
            f"There is no column {listing(map(repr, lacking))}. Give all scenarios in one table, "
            f"with these: {listing(needed, 20)}."
        )
    found = [resolve(name, table.frame, "column") for name in needed]
    if unused := [name for name in table.frame if name not in found]:
        message = f"The scenarios' {listing(unused)} cannot change this model's answers."
        findings.warn("economy", message)
    table.require_for_role(found)
    rows = table.frame[found].set_axis(needed, axis=1)
    # A spreadsheet often has the name and the weight on a scenario's first row alone.
    names = as_text(rows["scenario"]).str.strip().ffill()
    rows["scenario"] = names.groupby(names.str.casefold()).transform("first")
    for name in needed[1:]:
        rows[name] = numbers_of(rows[name], "scenarios'", table.places)
    rows["weight"] = rows["weight"].fillna(rows.groupby("scenario")["weight"].transform("first"))
    for name in needed:
        is_blank = rows[name].isna() | rows[name].isin([np.inf, -np.inf])
        if is_blank.any():
            raise InputError(f"'{name}' has {table.places.cell(rows[name][is_blank])}. Fill it in.")
    return rows


def _read(table: Table, effects: list[Effect], findings: Findings) -> Scenarios:
    variables = [each.variable for each in effects]
    rows = _columns(table, variables, findings)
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
            f"{found}. Give one row for each of the model's periods from today on."
        )


def _check_values(name: str, values: np.ndarray, effect: Effect) -> None:
    require_its_unit(values, effect, f"in {quoted(name)}", is_path=True)
    beyond = np.maximum(values - effect.highest, effect.lowest - values)
    if effect.finding != "shown" and beyond.max() > _MOST_RANGES * (effect.highest - effect.lowest):
        raise InputError(
            f"'{effect.variable}' reaches {values[beyond.argmax()]:g} in {quoted(name)}. In "
            f"development it only moved from {effect.lowest:g} to {effect.highest:g}, and its "
            "effect may be chance, so nothing is known of such a value. If it is no typing "
            "error, develop the model on periods in which it moved more, or without it."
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
            f"The weights must add up to 1, but they give {weights.sum():g}. Correct them, "
            "and write a half as 0.5 or 50%."
        )
    return np.asarray(weights / round(weights.sum(), 9))
