"""Measures lifetime PDs against what happened, allowing for loans that are lost to view."""

import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from credit_bench.config.monitoring import BacktestSettings
from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.errors import InputError, plural
from credit_bench.judging.backtest_records import Backtest, CurvePoint
from credit_bench.judging.cycle import level_cycle_of, norm_of, stretches_of
from credit_bench.judging.later_files import new_rows, set_aside_seen_rows
from credit_bench.judging.measures import Draws, FirmSums, Metric
from credit_bench.judging.reference import Reference
from credit_bench.judging.splits import HOLDOUT, borrowers_in
from credit_bench.judging.yardstick import Yardstick, with_outcomes
from credit_bench.metrics.folds import FoldRankings
from credit_bench.metrics.survival import LEAVES, STAYS, defaults_by, label_of, steps_and_state
from credit_bench.metrics.weighting import mean, weights_in
from credit_bench.outcomes.lifetime.policy import PLAIN, LifetimePolicy
from credit_bench.outcomes.pds.yardstick import NORMAL_95, PdYardstick
from credit_bench.scoring.development import Cycle, Development, Norm
from credit_bench.scoring.policy import GRADED_PD
from credit_bench.scoring.scorer import Description

LIFETIME_METRICS = {
    "auc": Metric("AUC", negligible_gap=0.01, chance=0.5, headline=True, guards_ranking=True),
    "first_auc": Metric("First AUC", negligible_gap=0.01, headline=True, guards_ranking=True),
    "ks": Metric("KS", headline=True),
    "brier": Metric("Brier", sign=-1, form=".4f", headline=True),
    "mean_brier": Metric("Mean Brier", sign=-1, form=".4f", headline=True),
    "mean_pd": Metric("Mean PD", sign=0, form=".2%"),
    "default_rate": Metric("Default rate", sign=0, interval=True, form=".2%"),
}
_OF_LABELS = ["y", "firm", "weight", "period_number", "term"]


def known_at(table: pd.DataFrame, step: int) -> tuple[np.ndarray, np.ndarray]:
    """Gives each start's flag at this step, and how many starts of its period it stands for."""
    period = table["period_number"].to_numpy()
    y = table["y"].to_numpy()
    if "term" in table:  # a loan that has matured is known to be good
        steps, state = steps_and_state(y)
        y = np.where((steps >= table["term"]) & (state == STAYS), label_of(steps, LEAVES), y)
    return defaults_by(y, step, weights_in(table), period)


def last_steps(table: pd.DataFrame, step: int) -> np.ndarray:
    """Gives this step for each start, or its term if that ends sooner."""
    terms = table["term"].to_numpy() if "term" in table else np.full(len(table), step)
    return np.fmin(terms, step).clip(min=1).astype(int)


def pds_at(table: pd.DataFrame, step: int) -> np.ndarray:
    """Gives the PDs that are compared with what happened by this step. They end at maturity."""
    pds = table[f"pd_{step}"].to_numpy()
    if "term" not in table:
        return pds
    steps = last_steps(table, step)
    for earlier in np.unique(steps[steps < step]):
        pds = np.where(steps == earlier, table[f"pd_{earlier}"], pds)
    return pds


def longest_step(table: pd.DataFrame, horizon: int) -> int:
    """Gives the last step up to which the starts of some period are followed, or else 0."""
    seen = min(horizon, steps_and_state(table["y"].to_numpy())[0].max(initial=0))
    return next((step for step in range(seen, 0, -1) if known_at(table, step)[1].any()), 0)


def is_followed(table: pd.DataFrame, stands_for: np.ndarray) -> np.ndarray:
    """Marks the starts of the periods that count, also those that are lost to view."""
    period = table["period_number"].to_numpy()
    return np.isin(period, period[stands_for > 0])


def squared_errors(table: pd.DataFrame, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """Sums each start's weighted errors over the steps that can be seen, and their weights."""
    errors, counted = np.zeros((2, len(table)))
    for step in range(1, horizon + 1):
        flags, stands_for = known_at(table, step)
        errors += stands_for * (pds_at(table, step) - flags) ** 2
        counted += stands_for
    return errors, counted


def rankings_at(
    table: pd.DataFrame, pds: np.ndarray, step: int, firm: np.ndarray, fold: np.ndarray
) -> FoldRankings:
    flags, stands_for = known_at(table, step)
    return FoldRankings(flags, pds, np.ones(len(pds)), firm, fold, stands_for)


class LifetimeMeasures:
    """Gives every metric. All but the first AUC and the mean Brier score are of the last step."""

    def __init__(
        self, table: pd.DataFrame, firm: np.ndarray, firms: int, fold: np.ndarray, horizon: int
    ) -> None:
        self._first, self._last = (
            rankings_at(table, pds_at(table, step), step, firm, fold) for step in (1, horizon)
        )
        flags, stands_for = known_at(table, horizon)
        pds = pds_at(table, horizon)
        ratios = {
            "brier": (stands_for * (pds - flags) ** 2, stands_for),
            "mean_brier": squared_errors(table, horizon),
            "default_rate": (stands_for * flags, stands_for),
            "mean_pd": (stands_for * pds, stands_for),
        }
        self._names = list(ratios)
        per_row = {f"{key} {k}": pair[k] for key, pair in ratios.items() for k in (0, 1)}
        self._sums = FirmSums(per_row, firm, firms)

    def draws(self, counts: np.ndarray) -> Draws:
        total = self._sums.totals(counts)
        with np.errstate(invalid="ignore", divide="ignore"):
            figures = {key: total[f"{key} 0"] / total[f"{key} 1"] for key in self._names}
        last = self._last.draws(counts)
        first = self._first.draws(counts)
        return figures | {"auc": last["auc"], "ks": last["ks"], "first_auc": first["auc"]}


def followed_longest(rows: pd.DataFrame, horizon: int) -> pd.DataFrame:
    """Keeps the periods that are followed furthest, so that all steps are of one book."""
    step = longest_step(rows, horizon)
    return rows[is_followed(rows, known_at(rows, step)[1])] if step else rows


def predicted_curve(rows: pd.DataFrame, horizon: int) -> np.ndarray:
    """Gives the mean PD up to each step, with the weights that `observed` gives the starts."""
    rows = followed_longest(rows, horizon)
    labels = rows.filter(_OF_LABELS)
    weights = borrowers_in(rows)
    curve = []
    for step in range(1, horizon + 1):
        _, stands_for = known_at(labels, step)
        if stands_for.any():  # the steps that are not seen keep the weights of the last that is
            weights = stands_for
        curve.append(mean(pds_at(rows, step), weights))
    return np.array(curve)


def observed(rows: pd.DataFrame, horizon: int) -> np.ndarray:
    """Gives the share that has defaulted up to each step, and the ends of its 95% interval.

    Each is a row of the result, and is blank for the steps that no period is followed for. A loan's
    starts count together in the interval.
    """
    rows = followed_longest(rows.filter(_OF_LABELS), horizon)
    loan, _ = pd.factorize(rows["firm"])
    curve = np.full((3, horizon), np.nan)
    for step in range(1, longest_step(rows, horizon) + 1):
        flags, stands_for = known_at(rows, step)
        shares = stands_for / stands_for.sum()
        rate = shares @ flags
        margin = NORMAL_95 * np.linalg.norm(np.bincount(loan, shares * (flags - rate)))
        curve[:, step - 1] = np.clip([rate, rate - margin, rate + margin], 0, 1)
    return curve


class LifetimeYardstick(PdYardstick):
    """Tests the PDs up to one step, which is its horizon."""

    loss_name = "mean_brier"

    def as_far_as(self, rows: pd.DataFrame) -> Self:
        labels = rows.filter(_OF_LABELS).query("y > 0")
        return self._up_to(longest_step(labels, self.horizon) or self.horizon)

    def _up_to(self, step: int) -> Self:
        shorter = copy.copy(self)
        shorter.horizon = step
        return shorter

    def observed(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Flags each start. A period's loans that stay in view stand in for those that do not."""
        return _without_the_lost(self._flagged(rows))

    def _flagged(self, rows: pd.DataFrame) -> pd.DataFrame:
        is_seen = (rows["y"] > 0).to_numpy()
        if "is_known" in rows:
            is_seen = is_seen & rows["is_known"].to_numpy()
        flags, stands_for = np.full(len(rows), -1), np.zeros(len(rows))
        labels = rows.filter(_OF_LABELS)[is_seen]
        flags[is_seen], stands_for[is_seen] = known_at(labels, self.horizon)
        is_known = stands_for > 0
        is_closed = is_followed(rows, stands_for)
        steps = rows.filter(regex=rf"^({PLAIN})?pd_\d+$").columns
        flagged = rows.drop(columns=steps).assign(
            y=np.where(is_known, flags, -1),
            is_known=is_known,
            is_closed=is_closed,
            pd=self.predicted(rows),
        )
        if "term" in rows and GRADED_PD not in rows:  # a grade does not go by the term
            flagged[GRADED_PD] = rows[f"pd_{self.horizon}"]
        if not np.isin(stands_for, (0, 1)).all():
            flagged["weight"] = np.where(is_known, stands_for, borrowers_in(rows))
        return flagged

    def steps_of(self, rows: pd.DataFrame) -> np.ndarray:
        return last_steps(rows, self.horizon)

    def predicted(self, rows: pd.DataFrame) -> np.ndarray:
        return pds_at(rows, self.horizon)

    def losses(self, rows: pd.DataFrame) -> np.ndarray:
        errors, counted = squared_errors(rows, self.horizon)
        return errors / (counted.sum() or 1)

    def backtest(
        self, book: Book, description: Description, settings: BacktestSettings, findings: Findings
    ) -> Backtest[Any]:
        policy = description.policy
        assert isinstance(policy, LifetimePolicy)
        if book.horizon != policy.horizon or book.data.protected:
            raise InputError(
                "A model of lifetime PDs takes no --horizon or --protected. Remove them."
            )
        set_aside_seen_rows(book, description.columns.history is not None, findings)
        seen = with_outcomes(new_rows(book.rows))
        yardstick = self.as_far_as(seen)
        step = yardstick.horizon
        reference = Reference.of_model(description, findings)
        if book.economy:  # the level in a known economy is meant for each period
            reference.long_run = None
        if step < policy.horizon:
            findings.warn(
                "open",
                f"No period is followed for more than {plural(step, 'step')}, so the PDs up to "
                "that step are tested. Add later periods to test more.",
            )
            _shorten(reference, description.development)
        if policy.graded_step:
            findings.note("grades", "The grades and their bounds go by the PD over one year.")
        book.rows = yardstick._flagged(book.rows)
        yardstick.grade(book, policy.scale)  # a start that is lost to view is still a destination
        book.rows = _without_the_lost(book.rows)
        backtest = yardstick.test_graded(description.name, book, reference, settings, findings)
        backtest.graded_by = _graded_by(book, policy)
        if len(seen):
            figures = zip(predicted_curve(seen, step), *observed(seen, step), strict=True)
            backtest.curve = [
                CurvePoint(step=number, mean_pd=pd, default_rate=rate, low=low, high=high)
                for number, (pd, rate, low, high) in enumerate(figures, 1)
            ]
        if len(seen) and book.economy:
            _add_the_economy(backtest, seen, yardstick)
        return backtest

    def remember(
        self,
        development: Development,
        rows: pd.DataFrame,
        judged: pd.DataFrame,
        scale: dict[str, float],
    ) -> None:
        super().remember(development, rows, self.known(judged), scale)
        first = self._up_to(1)
        development.first_step_norm = norm_of(first.known(rows), first.known(judged), first)
        # Its labels are cut where its table ends, so they seldom reach past its last rows.
        trained = rows[rows["fold"] != HOLDOUT]
        steps, _ = steps_and_state(trained["y"].to_numpy())
        last_seen = (trained["period_number"] + steps - 1).max()
        development.periods_left_out = int(last_seen - trained["period_number"].max())

    def remember_the_cycle(self, development: Development, rows: pd.DataFrame) -> None:
        """Keeps only the cycle that the economy does not explain, which is all that may excuse."""
        norms = [(self, development.norm), (self._up_to(1), development.first_step_norm)]
        for yardstick, norm in norms:
            assert norm is not None
            stretches = stretches_of(yardstick.known(rows), yardstick)
            norm.level_cycle = level_cycle_of(stretches, yardstick)


def _graded_by(book: Book, policy: LifetimePolicy) -> str:
    ways = []
    if policy.graded_step:
        ways.append(f"over one year (step {policy.graded_step})")
    if book.economy:
        ways.append("before the economy was known")
    if "term" in book.rows:
        ways.append("without the loan's term")
    return f"the PD {' and '.join(ways)}" if ways else ""


def _without_the_lost(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["is_known"] | ~rows["is_closed"]]


def _add_the_economy(backtest: Backtest[Any], rows: pd.DataFrame, yardstick: Yardstick) -> None:
    """Says what the model gives without the economy that came, and what that economy explains."""
    steps = {f"pd_{point.step}": rows[f"{PLAIN}pd_{point.step}"] for point in backtest.curve}
    plain = rows.filter(_OF_LABELS).assign(**steps)
    for point, mean_pd in zip(backtest.curve, predicted_curve(plain, len(steps)), strict=True):
        point.update(without_economy=mean_pd)
    last = backtest.curve[-1]
    tested = yardstick.level(yardstick.known(rows))
    without = yardstick.level(yardstick.known(plain))
    if tested is None or without is None or last.low is None or last.high is None:
        return
    if last.low <= without.predicted <= last.high:
        meaning = "So there is no clear miss for the economy to explain."
    else:
        share = (tested.predicted - without.predicted) / (tested.observed - without.predicted)
        backtest.economy_explains = float(share)
        meaning = f"So the economy explains {share:.0%} of the miss."
        if share <= 0:
            meaning = "So the economy explains none of the miss, and adds to it."
        elif share > 1:
            meaning = (
                "So the economy explains all of the miss, and moves the PD past what happened."
            )
    backtest.summary += (
        f" The tests use the economy that came. Up to step {last.step}, {tested.observed:.2%} "
        f"defaulted, and the mean PD is {tested.predicted:.2%} with that economy and "
        f"{without.predicted:.2%} without. {meaning}"
    )


def _shorten(reference: Reference, development: Development | None) -> None:
    """Fits the reference to an earlier step, by the more lenient of the first and last step."""
    reference.grade_counts, reference.norm.grade_auc = [], None
    if reference.long_run:  # its rates are those of the last step
        reference.long_run = reference.long_run.model_copy(update={"periods": {}})
    if development is None or development.first_step_norm is None:
        reference.norm = Norm(psi=reference.norm.psi)
        return
    both = [reference.norm, development.first_step_norm]
    reference.norm = Norm(
        ranking=min((each.ranking for each in both), key=lambda each: each.value or 1),
        level_cycle=max((each.level_cycle for each in both), key=_spread),
        ranking_cycle=max((each.ranking_cycle for each in both), key=_spread),
        psi=reference.norm.psi,
    )


def _spread(cycle: Cycle | None) -> float:
    return cycle.spread if cycle else -1.0
