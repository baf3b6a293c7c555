"""A champion lives through twelve years of a cycle, with no flags beyond its roles.

    python benchmarks/life.py [--champions N] [--faulted N] [--books N] [--outcomes NAME...]

Each champion has the true form. It is back-tested on `--books` fresh books without a fault. The
first `--faulted` champions also meet each real fault. The printed command is then run, and after a
new benchmark also `promote`. "Nearer" says whether the champion is then nearer the truth of the
last period. The exit code is 1 where a correct champion is red in over 5% of books by more than two
standard errors, or where advice led further from the truth.
"""

import argparse
import contextlib
import io
import itertools
import sys
import tempfile
import uuid
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from cycles import ECONOMIES, LENDINGS, NO_FAULT, Lending
from lender import open_desk

import credit_bench
from credit_bench.commands.cli import main as command_line

_MOST_FALSE_ALARMS = 0.05
_CORRECT = "none"


def carry_out(*arguments: str) -> None:
    told = io.StringIO()
    with contextlib.redirect_stdout(told), contextlib.redirect_stderr(told):
        try:
            command_line(list(arguments))
        except SystemExit as ended:
            if ended.code:
                raise RuntimeError(told.getvalue()) from None


def _promote_unless_void(name: str, line: dict[str, Any]) -> None:
    try:
        carry_out("promote", f"--name={name}")
    except RuntimeError as error:
        if "is void" not in str(error):
            raise
        print(f"The new benchmark was void for {line}.", file=sys.stderr)


def distance(uri: str, book: pd.DataFrame, lending: Lending) -> float:
    """The mean distance between the logarithms of the answers and of the truth.

    Losses are judged in money, since a fault of the largest loans is one in money.
    """
    answers = credit_bench.load_model(uri).score(book)[lending.answer]
    return float(np.average(np.abs(np.log(answers / book["truth"])), weights=book.get("exposure")))


def live(
    outcome: str, economy: str, seed: int, books: int, faults: list[str] | None = None
) -> list[dict[str, Any]]:
    """One champion, with a line for each of its back-tests."""
    lending, world = LENDINGS[outcome], ECONOMIES[economy]
    rng = np.random.default_rng([seed, *map(ord, outcome + economy)])
    table = lending.development(rng, world).drop(columns="truth")
    quick = {"trials": 0, "jobs": 1, "report": {"explain": []}, "validation": {"bootstrap": 100}}
    keep = list(table.filter(["economy"]))  # in that world, the PDs are meant to follow it
    result = credit_bench.run(
        data=table, models=[lending.model], keep=keep, quiet=True, **lending.roles, **quick
    )
    lines = []
    for fault in [_CORRECT] * books + (list(lending.faults) if faults is None else faults):
        name = uuid.uuid4().hex
        uri = result.promote(name=name)["uri"]
        book = lending.later(rng, world, lending.faults.get(fault, NO_FAULT))
        book.drop(columns="truth").to_parquet("later.parquet")
        found = credit_bench.backtest("later.parquet", model=uri)
        if found.light == "red" and fault == _CORRECT:
            print(f"A false alarm for {outcome}, {economy}. {found.summary}", file=sys.stderr)
        line = {"outcome": outcome, "economy": economy, "fault": fault}
        line["amber"] = found.light == "amber"
        line |= {"red": found.light == "red", "acts": found.advice in ("recalibrate", "redevelop")}
        if line["acts"] and fault != _CORRECT:
            book = book[book["period"] == book["period"].max()]
            before = distance(uri, book, lending)
            carry_out(*found["advice_command"][1:])
            if found.advice == "redevelop":
                _promote_unless_void(name, line)
            after = distance(uri, book, lending)
            line |= {"nearer": after < before, "further": after > before}
        lines.append(line)
    return lines


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--champions", type=int, default=20)
    parser.add_argument("--faulted", type=int, default=5)
    parser.add_argument("--books", type=int, default=1)
    parser.add_argument("--outcomes", nargs="+", choices=LENDINGS, default=list(LENDINGS))
    parser.add_argument("--economies", nargs="+", choices=ECONOMIES, default=list(ECONOMIES))
    parser.add_argument("--jobs", type=int)
    asked = parser.parse_args()
    cases = itertools.product(asked.outcomes, asked.economies, range(asked.champions))
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(asked.jobs, initializer=open_desk, initargs=(folder,)) as pool,
    ):
        pending = [
            pool.submit(live, *case, asked.books, None if case[-1] < asked.faulted else [])
            for case in cases
        ]
        runs = pd.DataFrame([line for future in pending for line in future.result()])
    runs = runs.reindex(
        columns=["outcome", "fault", "economy", "red", "amber", "acts", "nearer", "further"]
    )
    groups = runs.set_index(["outcome", "fault", "economy"]).astype(float).groupby(level=[0, 1, 2])
    table = groups.sum().astype(int).assign(books=groups.size())
    print(table.to_string())
    correct = table.xs(_CORRECT, level="fault")
    error = np.sqrt(_MOST_FALSE_ALARMS * (1 - _MOST_FALSE_ALARMS) / correct["books"])
    is_too_red = correct["red"] / correct["books"] > _MOST_FALSE_ALARMS + 2 * error
    sys.exit(int(is_too_red.any() or table["further"].any()))


if __name__ == "__main__":
    main()
