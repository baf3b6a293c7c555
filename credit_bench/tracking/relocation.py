"""Follows a project folder that was moved, renamed or copied.

MLflow writes absolute paths into its SQLite store. Left as they are, a moved project finds none of
its files, and a copy reads and writes those of its original. MLflow cannot change these paths, so
they are changed here, in one transaction.
"""

import re
import sqlite3
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from mlflow.utils.file_utils import local_file_uri_to_path

from credit_bench.tracking.sqlite_file import SECONDS_TO_WAIT, open_to_read

_FOLDER = "mlruns"
_PATHS = {
    "experiments": ["artifact_location"],
    "runs": ["artifact_uri"],
    "logged_models": ["artifact_location"],
    "model_versions": ["source", "storage_location"],
}
# On this machine or another kind, as a path or as a file address.
_RUN_FILES = re.compile(
    rf"(?P<root>(?:/|\\\\|file:|[A-Za-z]:[/\\]).*{_FOLDER})[/\\]\d+[/\\][0-9a-f]{{32}}[/\\]artifacts"
)


@dataclass(frozen=True)
class Move:
    """The folder of the runs' files, as the store spells it, and where it is now."""

    old: str
    new: Path
    has_files: bool  # False where the database alone was copied, and the files stayed


def find_moves(database: Path) -> list[Move]:
    runs_by_root: dict[str, list[Path]] = {}
    with closing(open_to_read(database)) as connection:
        for experiment, run, location in _runs(connection):
            if found := _RUN_FILES.fullmatch(location or ""):
                runs_by_root.setdefault(found["root"], []).append(Path(str(experiment), run))
    moves = [_move_of(root, runs, database.resolve()) for root, runs in runs_by_root.items()]
    return [move for move in moves if move]


def _runs(connection: sqlite3.Connection) -> list[tuple[int, str, str | None]]:
    if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'runs'").fetchall():
        return []
    return connection.execute("SELECT experiment_id, run_uuid, artifact_uri FROM runs").fetchall()


def _move_of(root: str, runs: list[Path], database: Path) -> Move | None:
    """A run's id is unique, so a folder of that name shows where the files have gone."""
    old = Path(local_file_uri_to_path(root)).resolve()
    for project in (database.parent, database.parent.parent):
        new = project / _FOLDER
        if new.resolve() == old:
            return None
        if any((new / run).is_dir() for run in runs):
            return Move(root, new, has_files=True)
    if _holds_any(old.parent / database.name, runs):
        return Move(root, database.parent / _FOLDER, has_files=False)
    return None


def _holds_any(original: Path, runs: list[Path]) -> bool:
    with suppress(sqlite3.Error), closing(open_to_read(original)) as connection:
        return bool({run for _, run, _ in _runs(connection)} & {run.name for run in runs})
    return False


def follow(database: Path, moves: list[Move]) -> None:
    with closing(sqlite3.connect(database, SECONDS_TO_WAIT)) as connection, connection:
        for move in moves:
            tables = _PATHS if move.has_files else ["experiments"]
            for table in tables:
                for column in _PATHS[table]:
                    _rewrite(connection, table, column, move)


def _rewrite(connection: sqlite3.Connection, table: str, column: str, move: Move) -> None:
    for row, location in connection.execute(f"SELECT rowid, {column} FROM {table}").fetchall():
        if (location or "").startswith((f"{move.old}/", f"{move.old}\\")):
            rest = location.removeprefix(move.old).replace("\\", "/")
            statement = f"UPDATE {table} SET {column} = ? WHERE rowid = ?"
            connection.execute(statement, (move.new.as_uri() + rest, row))


def moved_file(path: str, database: Path) -> str:
    """A data file that is gone, by the longest end of its path that the project folder has."""
    parts = re.split(r"[/\\]", path)
    ends = [database.resolve().parent.joinpath(*parts[start:]) for start in range(1, len(parts))]
    for candidate in [Path(path), *ends]:
        with suppress(OSError):
            if candidate.exists():
                return str(candidate)
    return path
