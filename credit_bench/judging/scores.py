"""Holds a model's raw scores, and says what each fold's map, cut-off and blend may learn from."""

import io
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import Experiment
from credit_bench.judging.splits import FINAL, HOLDOUT, TRAINING_ONLY, Plan

_LEAVE_ONE_OUT_BLOCKS = 20  # it has a fold per firm, and is calibrated in this many blocks of them
# With fewer defaults, a choice among trials or models often follows chance.
ENOUGH_TO_CHOOSE = 300
_RAW = "raw_"
_BYTES_IN_MEMORY = 2_000_000  # of one model's scores
_ROLES = ["row", "y", "firm", "amount", "weight", "period_number", "term"]


def rows_tested_by(rows: pd.DataFrame, plan: Plan, keys: list[str]) -> pd.DataFrame:
    """Gives the rows that these splits test, one after the other, with their repeat and fold."""
    splits = [plan.splits[key] for key in keys]
    sizes = [len(split.test) for split in splits]
    special = {FINAL: HOLDOUT} | dict.fromkeys(plan.initial, TRAINING_ONLY)
    folds = [special.get(key, split.fold) for key, split in zip(keys, splits, strict=True)]
    table = rows.filter(_ROLES).iloc[np.concatenate([split.test for split in splits])]
    return table.reset_index(drop=True).assign(
        repeat=np.repeat([split.repeat for split in splits], sizes).astype(np.int16),
        fold=np.repeat(folds, sizes).astype(np.int32),
    )


def scored_rows(rows: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """Gives the rows that every model scores: the folds, and then the holdout.

    Out of time, the development rows that no fold tests come first, since maps learn from them.
    """
    tested = rows_tested_by(rows, plan, [*plan.outer, FINAL])
    if not plan.walks_forward:
        return tested
    development = rows.filter(_ROLES).iloc[plan.splits[FINAL].train]
    untested = development[~development["row"].isin(tested["row"])]
    untested = untested.assign(repeat=np.int16(0), fold=np.int32(TRAINING_ONLY))
    return pd.concat([untested, tested], ignore_index=True)


def is_scored(score: np.ndarray) -> np.ndarray:
    return ~np.isnan(score.reshape(len(score), -1)[:, 0])


@dataclass
class Step:
    """Marks among the scored rows one fold, and what anything applied to it may learn from."""

    judged: np.ndarray
    learnt_from: np.ndarray


def cross_fitting(scored: pd.DataFrame, experiment: Experiment) -> list[Step]:
    """Gives one step per fold, and a last one that learns from all folds and judges the holdout."""
    fold = scored["fold"].to_numpy()
    development = fold != HOLDOUT
    if (fold == TRAINING_ONLY).any():
        steps = _walking_forward(scored, experiment.periods_left_out)
    else:
        steps = _from_other_folds(scored, max(_LEAVE_ONE_OUT_BLOCKS, experiment.validation.folds))
    return [*steps, Step(judged=~development, learnt_from=development)]


def _from_other_folds(scored: pd.DataFrame, blocks: int) -> list[Step]:
    row, repeat, fold = (scored[name].to_numpy(int) for name in ("row", "repeat", "fold"))
    development = fold != HOLDOUT
    block = repeat * blocks + fold % blocks
    steps = []
    for number in np.unique(block[development]):
        judged = development & (block == number)
        steps.append(Step(judged, learnt_from=development & ~np.isin(row, row[judged])))
    return steps


def _walking_forward(scored: pd.DataFrame, periods_left_out: int) -> list[Step]:
    fold = scored["fold"].to_numpy()
    period = scored["period_number"].to_numpy()
    steps = []
    for number in np.unique(fold[fold >= 0]):
        judged = fold == number
        steps.append(Step(judged, learnt_from=period < period[judged].min() - periods_left_out))
    return steps


class Versions:
    """Holds arrays of scores, in a file with no name if they are large.

    A run keeps those of all models for the blend, and lifetime PDs would take gigabytes.
    """

    def __init__(self, arrays: Iterable[np.ndarray] = ()) -> None:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._starts: list[int] = []
        self._in_use = threading.Lock()
        for array in arrays:
            self.append(array)

    def append(self, array: np.ndarray) -> None:
        with self._in_use:
            self._starts.append(self._file.seek(0, io.SEEK_END))
            np.save(self._file, array)

    def __getitem__(self, number: int) -> np.ndarray:
        with self._in_use:
            self._file.seek(self._starts[number])
            return np.load(self._file)

    def __len__(self) -> int:
        return len(self._starts)

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[number] for number in range(len(self)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Versions, (list(self),)


@dataclass
class ModelScores:
    """Holds a model's scores from each trial that some fold or the final model has chosen.

    Trials differ in level. So a fold's map must be learnt from the scores that its own trial gave
    to the other folds, and not from those of the trials which the other folds chose. A version is
    blank for scored rows that its steps neither judge nor learn from.
    """

    versions: Versions
    version_of_step: list[int]
    # The final model's scores of some of its own training rows, as a reference for drift.
    in_sample: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def alike(cls, score: np.ndarray, steps: int) -> "ModelScores":
        """Holds the scores of a model whose folds share their settings."""
        return cls(Versions([score]), [0] * steps)

    def at(self, step: int) -> np.ndarray:
        return self.versions[self.version_of_step[step]]

    def arrays(self) -> dict[str, Any]:
        """Gives what scores.npz holds."""
        first = self.versions[0]
        of_one = np.dtype((first.dtype, first.shape))
        return vars(self) | {"versions": np.fromiter(self.versions, of_one, len(self.versions))}


def with_scores(rows: pd.DataFrame, score: np.ndarray) -> pd.DataFrame:
    """Adds a model's raw scores to the rows. Each row has one number, or several."""
    if score.ndim == 1:
        return rows.assign(score=score)
    return rows.join(pd.DataFrame(score, rows.index).add_prefix(_RAW))


def scores_of(rows: pd.DataFrame) -> np.ndarray:
    """Gives back the scores that `with_scores` added."""
    several = rows.filter(regex=f"^{_RAW}")
    return several.to_numpy() if several.shape[1] else rows["score"].to_numpy()


def without_economy(rows: pd.DataFrame, width: int) -> pd.DataFrame:
    """Keeps the first `width` of those scores, which are the model's own."""
    return rows.drop(columns=rows.filter(regex=f"^{_RAW}").columns[width:])


def unseen_scores(scored: pd.DataFrame, scores: ModelScores) -> pd.DataFrame:
    """Gives each development row once, with the score that the final map has learnt from."""
    table = scored.filter(["row", "y", "firm", "weight", "period", "period_number", "term"])
    score = scores.at(-1)
    table = with_scores(table, score).assign(is_known=True)
    return table[(scored["fold"] != HOLDOUT).to_numpy() & is_scored(score)].drop_duplicates("row")


def from_bytes(content: bytes) -> ModelScores:
    arrays = np.load(io.BytesIO(content), allow_pickle=False)
    versions = Versions(arrays["versions"])
    return ModelScores(versions, arrays["version_of_step"].tolist(), arrays["in_sample"])
