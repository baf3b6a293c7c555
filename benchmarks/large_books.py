"""Measures the time and memory of large books of loans, at a quarter of their size and whole.

    python benchmarks/large_books.py [tape|performance|long] [--models NAMES]

It fits the standard set, scores with the logit, and takes about 40 minutes. Where time grows in
step with the rows, the whole takes at most four times as long as the quarter.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import measure
from tapes import Lending, in_form

from credit_bench.files.output import write_table

COMMAND = [sys.executable, "-m", "credit_bench"]
_BATCH = 50_000  # loans that are simulated at once

Commands = Iterator[tuple[str, list[Any]]]


def _written(world: Lending, loans: int, form: str, folder: Path) -> list[str]:
    """Writes a book as CSV files, and returns the flags that read it."""
    parts = []
    for number, first in enumerate(range(0, loans, _BATCH)):
        rng = np.random.default_rng(number)
        new = world.applications(rng, min(_BATCH, loans - first))
        parts.append(in_form(world.panel(rng, new.assign(loan=f"{number}" + new["loan"])), form))
    settings = parts[0]
    for key, value in list(settings.items()):
        if isinstance(value, pd.DataFrame):
            write_table([part[key] for part in parts], folder / f"{key}.csv")
            print(f"  {sum(len(part[key]) for part in parts):,} rows of {key}")
            settings = settings | {key: f"{key}.csv"}
    return [f"--{key}={value}" for key, value in settings.items()]


def _life(flags: list[str], horizon: int, models: str, is_scored: bool = True) -> Commands:
    run = ["run", *flags, f"--horizon={horizon}", "--trials=0"]
    run += [f"--models={models}"] if models else []
    yield "run --event within", [*run, "--event=within", "--name=flag"]
    yield "run --outcome lifetime", [*run, "--outcome=lifetime", "--name=life"]
    if is_scored:
        yield "promote", ["promote", "--model=logit"]
        model = "--model=models:/life@champion"
        yield "score", ["score", "data.csv", model, "--loss-rate=0.4", "--out=scores.parquet"]
        yield "backtest", ["backtest", "data.csv", model]


def tape(share: float, models: str, folder: Path) -> Commands:
    """A million loans, with a horizon of 60."""
    flags = _written(Lending(months=120), int(share * 1_000_000), "tape", folder)
    return _life(flags, 60, models)


def performance(share: float, models: str, folder: Path) -> Commands:
    """Ten million rows of performance."""
    flags = _written(Lending(months=60), int(share * 700_000), "two tables", folder)
    return _life(flags, 12, models, is_scored=False)


def long(share: float, models: str, folder: Path) -> Commands:
    """A file of 10 MB, with a horizon of 360."""
    world = Lending(months=480, level=-7.5, prepaying=-6.5, lost=0)
    flags = _written(world, int(share * 230_000), "tape", folder)
    return (command for command in _life(flags, 360, models) if command[0] != "backtest")


BOOKS: dict[str, Callable[[float, str, Path], Commands]] = {
    each.__name__: each for each in (tape, performance, long)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("books", nargs="*", default=list(BOOKS))
    parser.add_argument("--models", default="", help="with logit among them")
    parser.add_argument("--shares", nargs="+", type=float, default=[0.25, 1])
    parser.add_argument("--folder", help="keep the last book's files here")
    asked = parser.parse_args()
    for name in asked.books:
        for share in asked.shares:
            print(f"{name}, {share:.0%} of it")
            with tempfile.TemporaryDirectory() as temporary:
                folder = Path(asked.folder or temporary)
                for title, arguments in BOOKS[name](share, asked.models, folder):
                    seconds, gigabytes, _ = measure([*COMMAND, *arguments, "--json"], folder)
                    print(f"  {title}: {seconds:.0f} s, {gigabytes:.2f} GB", flush=True)
