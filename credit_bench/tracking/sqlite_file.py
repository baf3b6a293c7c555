"""Looks after a store that is one SQLite file: creates it, migrates it, and follows a move."""

import atexit
import os
import re
import shutil
import sqlite3
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from pathlib import Path
from urllib.parse import quote, unquote

import mlflow
import sqlalchemy
from alembic.script import ScriptDirectory
from mlflow.store.db import utils
from mlflow.utils.file_utils import local_file_uri_to_path

from credit_bench.errors import InputError

SECONDS_TO_WAIT = 30  # for another process that writes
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


def file_of(uri: str) -> Path | None:
    """Returns the file that an SQLite address names, or None for any other store."""
    if not uri.startswith("sqlite:///"):
        return None
    name = unquote(uri.removeprefix("sqlite:///").split("?")[0])
    return None if name.startswith((":memory:", "file:")) else Path(name)


def address_of(file: Path) -> str:
    """Returns a file's SQLite address, with forward slashes also on Windows."""
    return f"sqlite:///{quote(file.as_posix(), safe='/: ')}"


def is_writable(file: Path) -> bool:
    """Tells whether the file and its folder can be written. SQLite puts its journal there."""
    return os.access(file, os.W_OK) and os.access(file.resolve().parent, os.W_OK)


@contextmanager
def open_to_read(file: Path) -> Iterator[sqlite3.Connection]:
    """Opens a file that exists. SQLite first undoes the write of a process that was killed.

    That needs the mode `rw`, in which a file that may only be read is opened too.
    """
    address = f"{file.resolve().as_uri()}?mode=rw"
    try:
        with closing(sqlite3.connect(address, SECONDS_TO_WAIT, uri=True)) as connection:
            yield connection
    except sqlite3.OperationalError as error:
        has_a_writer = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
        if has_a_writer or is_writable(file) or not Path(f"{file.resolve()}-journal").exists():
            raise
        raise InputError(
            f"A command was killed while it wrote to the MLflow store at '{file}', and you have no "
            "right to undo that write. Ask someone who may write there to run `credit-bench "
            "leaderboard`, or work in a copy of the project's folder."
        ) from None


def create_whole(file: Path) -> None:
    """Creates a store on a scratch file, and then moves it into place.

    MLflow cannot take up its migrations again after Ctrl-C or a full disk.
    """
    file.parent.mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory(dir=file.parent, prefix=".mlflow-") as beside,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
    ):
        blank = Path(scratch, "blank.db")
        mlflow.MlflowClient(address_of(blank)).search_experiments()
        # MLflow keeps its own open.
        whole = shutil.copyfile(blank, Path(beside, file.name))
        if not file.exists():  # MLflow's commands do not wait for our lock
            whole.replace(file)


def private_copy(file: Path) -> Path:
    """Returns a copy that lasts as long as this process."""
    folder = tempfile.mkdtemp(prefix="credit-bench-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    copy(file, Path(folder, file.name))
    return Path(folder, file.name)


def copy(file: Path, to: Path) -> None:
    """Makes a whole copy, also while another process writes, that no more people can read."""
    to.touch(stat.S_IMODE(file.stat().st_mode) | stat.S_IWUSR)
    with open_to_read(file) as source, closing(sqlite3.connect(to)) as target:
        source.backup(target)


@cache
def _revisions() -> list[str]:
    """Lists the revisions of the database that the installed MLflow knows, the latest first."""
    scripts = ScriptDirectory.from_config(utils._get_alembic_config(db_url=""))
    return [script.revision for script in scripts.walk_revisions()]


def is_older(uri: str, shown: str) -> bool:
    """Tells whether an earlier MLflow wrote the database. One of a later MLflow is refused."""
    engine = sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool)
    revision = utils._get_schema_version(engine)
    if revision is not None and revision not in _revisions():
        raise InputError(
            f"The store at {shown} was written by a later MLflow than yours, {mlflow.__version__}. "
            "Upgrade mlflow to open it."
        )
    return revision not in (None, _revisions()[0])


def migrate(file: Path) -> None:
    uri = address_of(file)
    utils._upgrade_db(sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool))


def migrate_with_backup(file: Path) -> None:
    backup = file.with_name(f"{file.name}.{datetime.now():%Y%m%d-%H%M%S}.backup")
    copy(file, backup)
    print(
        f"Note: An earlier MLflow wrote '{file}'. To write to it, it is now migrated to MLflow "
        f"{mlflow.__version__}, which whoever shares it then needs too. Its backup is '{backup}'.",
        file=sys.stderr,
    )
    migrate(file)


@dataclass(frozen=True)
class Move:
    """The folder of the runs' files, as the store spells it, and where it is now."""

    old: str
    new: Path
    has_files: bool  # False where the database alone was copied, and the files stayed


def find_moves(database: Path) -> list[Move]:
    """Lists the folders of runs' files that are no longer where the store says."""
    runs_by_root: dict[str, list[Path]] = {}
    with open_to_read(database) as connection:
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
    """Finds where a folder of runs has gone, by the runs' ids, which are unique."""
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
    with suppress(sqlite3.Error, InputError), open_to_read(original) as connection:
        return bool({run for _, run, _ in _runs(connection)} & {run.name for run in runs})
    return False


def follow(database: Path, moves: list[Move]) -> None:
    """Corrects the store's paths after these moves."""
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
    """Finds a data file that is gone, by the longest end of its path that the project has."""
    parts = re.split(r"[/\\]", path)
    ends = [database.resolve().parent.joinpath(*parts[start:]) for start in range(1, len(parts))]
    for candidate in [Path(path), *ends]:
        with suppress(OSError):
            if candidate.exists():
                return str(candidate)
    return path
