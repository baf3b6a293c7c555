"""Saves the views that show a benchmark or a suite as a sorted table in MLflow's page of runs.

Their format is MLflow's internal one, and browser tests watch it.
"""

import json
from contextlib import suppress

from mlflow import MlflowClient
from mlflow.entities import Run
from mlflow.exceptions import MlflowException
from mlflow.utils.validation import MAX_EXPERIMENT_TAG_VAL_LENGTH

from credit_bench.judging.benchmark import Benchmark
from credit_bench.report.leaderboard import short_leaderboard
from credit_bench.tracking.links import RunPages
from credit_bench.tracking.store import PARENT, Store

# In pixels. A heading's margins also hold the mark of the sorted column.
_MARGINS, _USUAL_LETTER, _WIDE_LETTER = 44, 8, 15
_USUAL_LETTERS = frozenset("abcdefghijklnopqrstuvxyz0123456789 _-.")


def share_view(client: MlflowClient, parent: Run, benchmark: Benchmark) -> None:
    """Saves a benchmark's leaderboard, with the figures that the terminal shows."""
    keys = []
    for column in short_leaderboard(benchmark).columns:
        if column.interval == "alone":
            keys += [f"{column.key}_low", f"{column.key}_high"]
        elif column.is_figure:
            keys.append(column.key)
    rank, *figures = [("metrics", key) for key in dict.fromkeys(keys)]
    marks = [("tags", "tied_with_leader"), ("tags", "recommended")]
    name = f"Leaderboard of {benchmark.experiment.name}"
    save_view(client, parent, name, [rank, *marks, *figures])


def save_view(client: MlflowClient, parent: Run, name: str, columns: list[tuple[str, str]]) -> None:
    """Saves a view of a run's children for all users of the store.

    A column is a kind, such as `metrics`, and a key. The first is a rank, which sorts the runs.
    """
    # The user can still choose the columns that find no room.
    view = _view(parent, name, columns[:1])
    for count in range(2, len(columns) + 1):
        wider = _view(parent, name, columns[:count])
        if len(wider) > MAX_EXPERIMENT_TAG_VAL_LENGTH:
            break
        view = wider
    # An earlier MLflow server has less room for a tag, and a view is not worth a failed run.
    with suppress(MlflowException):
        client.set_experiment_tag(parent.info.experiment_id, _tag_of(RunPages.of(parent)), view)


def has_view(store: Store, pages: RunPages) -> bool:
    with store.guard():
        return _tag_of(pages) in store.client.get_experiment(pages.experiment_id).tags


def _tag_of(pages: RunPages) -> str:
    return f"mlflow.sharedViewState.{pages.view_key}"


def _view(parent: Run, name: str, columns: list[tuple[str, str]]) -> str:
    run_id = parent.info.run_id
    widths = {f"{kind}.`{key}`": _width_of(key) for kind, key in columns}
    state = {
        "searchFilter": f"tags.`{PARENT}` = '{run_id}'",
        "runsExpanded": {run_id: True},
        "runsHiddenMode": "SHOW_ALL",  # or the charts would show only the first ten models
        "selectedColumns": list(widths),
        "columnOrder": list(widths),
        "columnWidths": widths,
        "orderByKey": next(iter(widths)),
        "orderByAsc": True,
    }
    view = {
        "name": f"{name} ({run_id[:8]})",
        "createdAt": parent.info.start_time,
        "updatedAt": parent.info.start_time,
        "state": json.dumps(state),
    }
    return json.dumps(view)


def _width_of(heading: str) -> int:
    """Gives a width that shows the whole heading, since two may differ only at their ends."""
    letters = sum(_USUAL_LETTER if each in _USUAL_LETTERS else _WIDE_LETTER for each in heading)
    return _MARGINS + letters
