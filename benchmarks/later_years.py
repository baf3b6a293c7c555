"""The simulated lender's later years: it back-tests its champion, and tries a challenger.

    python benchmarks/later_years.py [--champions N] [--years N] [--columns N] [--books NAME...]

Each champion is a logit, which is the true form, and is back-tested on `--years` fresh books. The
true PDs are also tested as a column. The exit code is 1 where a rate is over 5% by more than two
standard errors.
"""

import argparse
import sys
import tempfile
import uuid
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from books import BOOKS, Book
from lender import open_desk
from worlds import World

import credit_bench

_MOST_FALSE_ALARMS = 0.05


def train(book: Book, table: pd.DataFrame, **settings: Any) -> credit_bench.BenchmarkResult:
    roles = {"target": "bad", "group": "firm", "time": book.time}
    table = table if book.time else table.drop(columns="year")
    quick = {"models": ["logit"], "jobs": 1, "report": {"explain": []}, "quiet": True}
    return credit_bench.run(data=table, **roles, **quick, **book.run, **settings)


def follow(name: str, seed: int, years: int) -> list[dict[str, Any]]:
    """One champion, its back-tests, and a challenger that lacks its best column."""
    book = BOOKS[name]
    rng = np.random.default_rng([seed, *map(ord, name)])
    whole = book.development(rng)
    table = World(kept_goods=book.kept_goods).table(whole, rng)
    validation: dict[str, Any] = {"bootstrap": 100}
    if book.kept_goods < 1:
        validation["population_rate"] = whole["true_pd"].mean()
    registered = uuid.uuid4().hex
    uri = train(book, table, validation=validation).promote(name=registered)["uri"]
    lines = []
    for _ in range(years):
        tested = book.tested(rng)
        if book.kept_goods < 1:
            tested = pd.concat([whole, tested], ignore_index=True)
        found = credit_bench.backtest(tested.drop(columns="true_pd"), model=uri, **book.backtest)
        lines.append(_line(name, "a champion", found))
    worse = train(book, table.assign(debt=rng.normal(size=len(table))), validation=validation)
    lines[0]["worse crowned"] = (
        not worse.void and worse.promote(name=registered)["alias"] == "champion"
    )
    return lines


def as_a_column(name: str, seed: int, runs: int) -> list[dict[str, Any]]:
    book = BOOKS[name]
    rng = np.random.default_rng([seed, *map(ord, name)])
    roles = {"pd": "true_pd", "target": "bad", "group": "firm", "time": book.time}
    columns = ["true_pd", "bad", "firm", "year"]
    tests = (book.tested(rng)[columns] for _ in range(runs))
    return [
        _line(name, "true PDs", credit_bench.backtest(rows, **roles, **book.backtest))
        for rows in tests
    ]


def _line(name: str, subject: str, found: credit_bench.BacktestResult) -> dict[str, Any]:
    advice = {each: found.advice == each for each in ("redevelop", "wait")}
    return {"book": name, "tested": subject, "red": found.light == "red", **advice}


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--champions", type=int, default=8)
    parser.add_argument("--years", type=int, default=5)
    parser.add_argument("--columns", type=int, default=200)
    parser.add_argument("--books", nargs="+", choices=BOOKS, default=list(BOOKS))
    parser.add_argument("--jobs", type=int)
    asked = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(asked.jobs, initializer=open_desk, initargs=(folder,)) as pool,
    ):
        pending = []
        for name in asked.books:
            if BOOKS[name].kept_goods == 1 and not BOOKS[name].run:
                pending.append(pool.submit(as_a_column, name, 0, asked.columns))
            pending += [pool.submit(follow, name, k, asked.years) for k in range(asked.champions)]
        runs = pd.DataFrame([line for future in pending for line in future.result()])
    groups = runs.set_index(["tested", "book"]).astype(float).groupby(level=[0, 1], sort=False)
    rates, counts = groups.mean(), groups.count()
    errors = np.sqrt(rates * (1 - rates) / counts)
    table = rates.map("{:.1%}".format) + errors.map(lambda error: f" ± {100 * error:.1f}")
    print(table.where(counts > 0, "").assign(runs=groups.size()).sort_index().to_string())
    excess = (rates - 2 * errors).drop(columns="wait") > _MOST_FALSE_ALARMS
    sys.exit(int(excess.any(axis=None)))


if __name__ == "__main__":
    main()
