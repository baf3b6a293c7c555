"""Ranks models across data sets, and sets each against a control. The unit is the data set."""

from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.comparison import signed_ranks
from credit_bench.comparison.benchmark import Benchmark
from credit_bench.comparison.ties import LEVEL
from credit_bench.errors import listing
from credit_bench.questions import Answer, Question
from credit_bench.records import Record, Row, plain
from credit_bench.validation.measures import Metric
from credit_bench.validation.outcome import Outcome

_SHARED_ROWS = 0.1  # of the smaller data set; a few rows can be equal by chance


class Pair(Record):
    """One model against the control. A gap is its figure less the control's."""

    model: str
    mean_gap: float
    wins: int
    losses: int
    wilcoxon_p: float
    holm_p: float
    p_better: float
    p_equal: float
    p_worse: float
    signed_rank_sum: float  # above 0 where the model is the better one


class MeanRank(Record):
    """One model's place over the data sets, with its figure on each."""

    model: str
    mean_rank: float
    tied: bool
    values: list[float]
    seconds: float  # of work, on average


@dataclass
class Study:
    """Models over data sets. `results` has a line per benchmark, seed, sample and model."""

    name: str
    results: pd.DataFrame
    outcome: Outcome
    figure: str  # such as cv_auc
    control: str
    varied: list[str] = field(default_factory=list)
    run_id: str | None = None
    warnings: list[str] = field(default_factory=list)
    ranks: list[MeanRank] = field(default_factory=list)
    pairs: list[Pair] = field(default_factory=list)
    friedman_p: float = 1.0
    critical_difference: float = np.nan
    verdict: str = ""

    @property
    def metric(self) -> Metric:
        return self.outcome.metrics[self.figure.partition("_")[2]]

    @property
    def figure_name(self) -> str:
        part = "cross-validated" if self.figure.startswith("cv_") else "holdout"
        return f"{part} {self.metric.label}"

    @property
    def gap_metric(self) -> Metric:
        """Data sets differ in size and currency, so a gap in money is a share of the control's."""
        if self.metric.form == "money":
            return self.metric._replace(form=".1%")
        return self.metric

    @property
    def negligible_gap(self) -> float:
        asked = self.outcome.experiment.validation.negligible_gap
        is_own = self.metric == self.outcome.metrics[self.outcome.metric]
        if asked is not None and is_own and self.metric.form != "money":
            return asked
        return self.metric.negligible_gap or 0.0

    def means(self, column: str) -> pd.DataFrame:
        """Data sets by models, averaged over seeds and samples. Blank if any of those is."""
        values = self.results.reindex(columns=[column])[column].astype(float)
        by_model = values.groupby([self.results["benchmark"], self.results["model"]], sort=False)
        names, models = (self.results[key].unique() for key in ("benchmark", "model"))
        return by_model.mean(skipna=False).unstack().reindex(index=names, columns=models)

    def document(self) -> dict[str, Any]:
        """What --json prints."""
        first = self.results.drop_duplicates("benchmark")
        benchmarks = first[["run_id", "benchmark"]].rename(columns={"benchmark": "name"})
        return plain(
            {
                "metric": self.figure,
                "benchmarks": benchmarks.to_dict("records"),
                "models": self.ranks,
                "friedman_p": self.friedman_p,
                "critical_difference": self.critical_difference,
                "warnings": self.warnings,
                "run_id": self.run_id,
                "control": self.control,
                "pairs": self.pairs,
                "verdict": self.verdict,
            }
        )


def questions_on_metric(outcomes: dict[str, Outcome]) -> list[Question]:
    """Asks what to rank by, if the benchmarks of these names were tuned by different metrics."""
    names_by_metric: dict[str, list[str]] = {}
    for name, outcome in outcomes.items():
        names_by_metric.setdefault(outcome.metric, []).append(name)
    if len(names_by_metric) == 1:
        return []
    found = "; ".join(f"{key} for {listing(names)}" for key, names in names_by_metric.items())
    message = f"The benchmarks are tuned by different metrics ({found}). Which one ranks them all?"
    answers = [Answer(f"Rank by {key}", {"metric": key}) for key in names_by_metric]
    return [Question("metric", message, answers)]


def figure_named(outcome: Outcome, asked: str) -> str:
    part = "holdout" if asked.startswith("holdout_") else "cv"
    return f"{part}_{outcome.metric_named(asked.removeprefix('holdout_'))}"


def lines_of(benchmark: Benchmark, name: str, point: Row) -> list[Row]:
    """A benchmark's lines of a study's results, in the user's order of the models."""
    lines = {line.model: line for line in benchmark.standings.leaderboard}
    return [
        {
            "benchmark": name,
            "seed": benchmark.experiment.seed,
            "model": model,
            **point,
            "status": lines[model].status,
            "run_id": benchmark.run_id,
            "seconds": lines[model].seconds,
            **lines[model].figures,
        }
        for model in benchmark.standings.listed
    ]


def judge(study: Study) -> None:
    """Adds the ranks and the tests."""
    values = study.means(study.figure)
    everywhere = values.dropna(axis=1)
    if left_out := list(values.columns.difference(everywhere.columns)):
        study.warnings.append(
            f"Left out, for lack of a figure in some benchmark: {listing(left_out)}."
        )
    ranks = (-study.metric.sign * everywhere).rank(axis=1)
    if ranks.shape[1] > 1:
        study.friedman_p = signed_ranks.friedman_p(ranks)
        study.critical_difference = signed_ranks.critical_difference(*ranks.shape)
    means = ranks.mean().sort_values(kind="stable")
    seconds = study.means("seconds").mean()
    study.ranks = [
        MeanRank(
            model=name,
            mean_rank=mean,
            tied=study.friedman_p >= LEVEL or mean - means.iloc[0] < study.critical_difference,
            values=list(everywhere[name]),
            seconds=seconds[name],
        )
        for name, mean in means.items()
    ]
    study.pairs = _against_control(study, values)


def _against_control(study: Study, values: pd.DataFrame) -> list[Pair]:
    """Each pair rests on all data sets where both have a figure."""
    gaps = values.sub(values[study.control], axis=0).drop(columns=study.control)
    if study.metric.form == "money":
        gaps = gaps.div(values[study.control].abs().replace(0, np.nan), axis=0)
    known = {name: gap.dropna().to_numpy() for name, gap in gaps.items() if gap.notna().any()}
    p_values = np.array([signed_ranks.wilcoxon_p(gap) for gap in known.values()])
    corrected = signed_ranks.holm(p_values)
    pairs = []
    for position, (name, gap) in enumerate(known.items()):
        gains = study.metric.sign * gap
        better, equal, worse = signed_ranks.bayesian_signed_rank(gains, study.negligible_gap)
        pairs.append(
            Pair(
                model=name,
                mean_gap=gap.mean(),
                wins=(gains > 0).sum(),
                losses=(gains < 0).sum(),
                wilcoxon_p=p_values[position],
                holm_p=corrected[position],
                p_better=better,
                p_equal=equal,
                p_worse=worse,
                signed_rank_sum=signed_ranks.signed_rank_sum(gains),
            )
        )
    return sorted(pairs, key=lambda pair: -study.metric.sign * pair.mean_gap)


def shared_data(files: dict[str, str], rows: dict[str, np.ndarray]) -> list[str]:
    """A warning, from each data set's hash of its file and the distinct hashes of its rows."""
    sharing = []
    for first, second in combinations(files, 2):
        common = len(np.intersect1d(rows[first], rows[second], assume_unique=True))
        fewest = min(len(rows[first]), len(rows[second]))
        if files[first] == files[second] or common > _SHARED_ROWS * fewest:
            sharing.append(f"{first} with {second}")
    if not sharing:
        return []
    return [
        "Some benchmarks share their data, and the tests assume that they do not: "
        f"{listing(sharing)}."
    ]
