"""Ranks models over many data sets, tests their differences, and says what that shows.

The unit is the data set (Demšar 2006; Benavoli et al. 2017).
"""

from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from credit_bench.errors import listing, plural
from credit_bench.judging.benchmark import Benchmark
from credit_bench.judging.measures import LEVEL, MONEY, Metric
from credit_bench.judging.outcome import Outcome
from credit_bench.questions import Answer, Question
from credit_bench.records import Record, Row, plain

_POSTERIOR_DRAWS = 50_000
_PRIOR_WEIGHT = 0.5  # of one made-up data set on which the two models are equal
_SHARED_ROWS = 0.1  # of the smaller data set; a few rows can be equal by chance


def friedman_p(ranks: pd.DataFrame) -> float:
    """Makes Friedman's test, with ties. SciPy's needs three models, and we may have two."""
    data_sets, models = ranks.shape
    centred = ranks - (models + 1) / 2
    spread = (centred**2).to_numpy().sum()
    if not spread:
        return 1.0
    statistic = (models - 1) * data_sets**2 * (centred.mean() ** 2).sum() / spread
    return float(stats.chi2.sf(statistic, models - 1))


def critical_difference(data_sets: int, models: int) -> float:
    """Gives Nemenyi's distance, within which two mean ranks cannot be told apart."""
    quantile = stats.studentized_range.ppf(1 - LEVEL, models, np.inf)
    return float(quantile * np.sqrt(models * (models + 1) / (12 * data_sets)))


def wilcoxon_p(gaps: np.ndarray) -> float:
    return float(stats.wilcoxon(gaps).pvalue) if gaps.any() else 1.0


def signed_rank_sum(gains: np.ndarray) -> float:
    """Gives the ranks of the gains less those of the losses. Its sign is the side that wins."""
    differing = gains[gains != 0]
    return float(np.sign(differing) @ stats.rankdata(np.abs(differing)))


def holm(p_values: np.ndarray) -> np.ndarray:
    """Corrects p-values for their number by Holm's method, which SciPy lacks."""
    order = np.argsort(p_values)
    raised = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(raised, 1)[np.argsort(order)]


def fewest_data_sets(comparisons: int) -> int:
    """Counts the data sets that a model must all win to pass Wilcoxon's test with Holm's."""
    return int(np.log2(2 * comparisons / LEVEL)) + 1


def bayesian_signed_rank(gains: np.ndarray, negligible: float) -> tuple[float, float, float]:
    """Gives the chances that a model is better, about equal and worse.

    baycomp gives the same, in a Python loop over the draws that is slower.
    """
    if not gains.any():
        return 0.0, 1.0, 0.0
    gains = np.r_[0, gains]
    pair_means = (gains[:, None] + gains) / 2
    prior = np.r_[_PRIOR_WEIGHT, np.ones(len(gains) - 1)]
    weights = np.random.default_rng(0).dirichlet(prior, _POSTERIOR_DRAWS)
    above, below = (
        (weights @ np.heaviside(side * pair_means - negligible, 0.5) * weights).sum(axis=1)
        for side in (1, -1)
    )
    equal = 1 - above - below
    likeliest = np.bincount(np.argmax([above, equal, below], axis=0), minlength=3)
    better, alike, worse = likeliest / _POSTERIOR_DRAWS
    return better, alike, worse


class Pair(Record):
    """Sets one model against the control. A gap is its figure less the control's."""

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
    """Holds one model's place over the data sets, with its figure on each."""

    model: str
    mean_rank: float
    tied: bool
    values: list[float]
    seconds: float  # of work, on average


@dataclass
class Study:
    """Holds models over data sets. `results` has a line per benchmark, seed, sample and model."""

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
        """Gives the metric of gaps. Money is a share of the control's, as currencies differ."""
        if self.metric.form == MONEY:
            return self.metric._replace(form=".1%")
        return self.metric

    @property
    def negligible_gap(self) -> float:
        asked = self.outcome.experiment.validation.negligible_gap
        is_own = self.metric == self.outcome.ranked_by
        if asked is not None and is_own and self.metric.form != MONEY:
            return asked
        return self.metric.negligible_gap or 0.0

    def means(self, column: str) -> pd.DataFrame:
        """Gives data sets by models, averaged over seeds and samples, and blank if any one is."""
        values = self.results.reindex(columns=[column])[column].astype(float)
        by_model = values.groupby([self.results["benchmark"], self.results["model"]], sort=False)
        names, models = (self.results[key].unique() for key in ("benchmark", "model"))
        return by_model.mean(skipna=False).unstack().reindex(index=names, columns=models)

    def document(self) -> dict[str, Any]:
        """Gives what --json prints."""
        first = self.results.drop_duplicates("benchmark")
        benchmarks = first[["run_id", "benchmark"]].rename(columns={"benchmark": "name"})
        document = {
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
        return plain(document)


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
    """Gives a benchmark's lines of a study's results, in the user's order of the models."""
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
    """Adds the ranks and the tests to a study."""
    values = study.means(study.figure)
    everywhere = values.dropna(axis=1)
    if left_out := list(values.columns.difference(everywhere.columns)):
        names = listing(left_out)
        study.warnings.append(f"Left out, for lack of a figure in some benchmark: {names}.")
    ranks = (-study.metric.sign * everywhere).rank(axis=1)
    if ranks.shape[1] > 1:
        study.friedman_p = friedman_p(ranks)
        study.critical_difference = critical_difference(*ranks.shape)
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
    """Compares each model with the control, on all data sets where both have a figure."""
    gaps = values.sub(values[study.control], axis=0).drop(columns=study.control)
    if study.metric.form == MONEY:
        gaps = gaps.div(values[study.control].abs().replace(0, np.nan), axis=0)
    known = {name: gap.dropna().to_numpy() for name, gap in gaps.items() if gap.notna().any()}
    p_values = np.array([wilcoxon_p(gap) for gap in known.values()])
    corrected = holm(p_values)
    pairs = []
    for position, (name, gap) in enumerate(known.items()):
        gains = study.metric.sign * gap
        better, equal, worse = bayesian_signed_rank(gains, study.negligible_gap)
        pair = Pair(
            model=name,
            mean_gap=gap.mean(),
            wins=(gains > 0).sum(),
            losses=(gains < 0).sum(),
            wilcoxon_p=p_values[position],
            holm_p=corrected[position],
            p_better=better,
            p_equal=equal,
            p_worse=worse,
            signed_rank_sum=signed_rank_sum(gains),
        )
        pairs.append(pair)
    return sorted(pairs, key=lambda pair: -study.metric.sign * pair.mean_gap)


def shared_data(files: dict[str, str], rows: dict[str, np.ndarray]) -> list[str]:
    """Warns of data sets that share rows, from the hashes of their files and distinct rows."""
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


def verdict_of(study: Study) -> str:
    return " ".join(filter(None, [_ranks(study), *_control_sentences(study)]))


def _ranks(study: Study) -> str:
    if not study.ranks:
        return f"No model has a {study.figure_name} on every data set, so none is ranked."
    if len(study.ranks) == 1:
        return f"Only {study.ranks[0].model} is ranked, so no ranks are compared."
    best = study.ranks[0]
    leaders = [each.model for each in study.ranks if each.mean_rank == best.mean_rank]
    opening = (
        f"By {study.figure_name} on {plural(len(best.values), 'data set')}, the best mean rank is "
        f"{best.mean_rank:.2f}, for {listing(leaders)}."
    )
    test = f"Friedman p = {study.friedman_p:.3f}"
    if study.friedman_p < 0.001:
        test = "Friedman p < 0.001"
    if study.friedman_p >= LEVEL:
        return f"{opening} The ranks cannot tell the models apart ({test})."
    behind = [each.model for each in study.ranks if not each.tied]
    return (
        f"{opening} The ranks differ by more than chance ({test}). Nemenyi's critical difference "
        f"is {study.critical_difference:.2f} ranks, and behind by more than that: "
        f"{listing(behind) or 'none'}."
    )


def _control_sentences(study: Study) -> list[str]:
    if not study.pairs:
        return []
    data_sets = study.results["benchmark"].nunique()
    needed = fewest_data_sets(len(study.pairs))
    if data_sets < needed:
        return [
            f"To show that a model differs from the control, {study.control}, this line-up needs "
            f"at least {needed} data sets. More seeds do not count as more data sets, and the "
            "Bayesian chances rest on these few too."
        ]
    shown = [pair for pair in study.pairs if pair.holm_p < LEVEL]
    if not shown:
        return [f"No model is shown to differ from the control, {study.control}."]
    sentences = []
    for word, side in (("Better", 1), ("Worse", -1)):
        found = [_with_gap(study, pair) for pair in shown if side * pair.signed_rank_sum > 0]
        if found:
            sentences.append(f"{word} than the control, {study.control}: {listing(found)}.")
    if len(shown) < len(study.pairs):
        sentences.append("The others are not shown to differ from it.")
    return sentences


def _with_gap(study: Study, pair: Pair) -> str:
    gap = study.gap_metric.fine_enough_for(pair.mean_gap).show(pair.mean_gap)
    size = ", which is negligible" if pair.p_equal > 1 - LEVEL else ""
    return f"{pair.model} (mean gap {gap}{size})"
