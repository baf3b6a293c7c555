"""A whole model as one query: its variables, its models, the calibration, the decision and the
grade.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression

from credit_bench.catalog.boosters import Booster
from credit_bench.catalog.fitting import CERTAIN, Member
from credit_bench.export.sql import Sql, case, clipped, edge, number, operand, straight_lines, total
from credit_bench.export.steps import Steps
from credit_bench.export.terms import card_terms, logistic, logit_terms
from credit_bench.export.trees import BoosterSql
from credit_bench.export.variables import Column, add_variables
from credit_bench.models import LogitClassifier
from credit_bench.models.protocols import Pointed, PointsCard
from credit_bench.scoring.calibration import LEAST_PD, Calibration
from credit_bench.scoring.policies import LendingPolicy
from credit_bench.scoring.scorer import Scorer

ANSWER = ("pd", "decision", "grade", "points")


@dataclass
class Query:
    """The SQL, and per variable the numbers that it compares that variable with."""

    text: str
    edges: list[set[float]]


def can_write(member: Member) -> bool:
    estimator = member.estimator
    if isinstance(estimator, Pointed):
        return True
    is_logit = type(estimator) in (LogitClassifier, LogisticRegression)
    is_plain = is_logit or isinstance(estimator, Booster)
    return is_plain and member.preparation.kind != "frame"


def write_query(scorer: Scorer, dialect: str, table: str, ids: list[str]) -> Query:
    return _Writer(scorer, Sql(dialect), table, ids).query()


class _Writer:
    """Adds the steps of one query in turn."""

    def __init__(self, scorer: Scorer, sql: Sql, table: str, ids: list[str]) -> None:
        assert isinstance(scorer.policy, LendingPolicy)
        self._scorer = scorer
        self._policy = scorer.policy
        self._sql = sql
        self._steps = Steps(sql, ".".join(map(sql.name, table.split("."))))
        self._ids = {name: sql.alias(name) for name in ids}
        copied = {alias: sql.name(name) for name, alias in self._ids.items()}
        self._columns: list[Column] = add_variables(
            self._steps, scorer.schema, scorer.recipe, copied
        )

    def query(self) -> Query:
        sql = self._sql
        answer = {}
        for name, alias in self._ids.items():
            answer[sql.name(f"input_{name}" if name.lower() in ANSWER else name)] = alias
        member = self._scorer.scorecard
        points = None
        if member is None:
            pd, declined = self._from_score(self._score())
        else:
            points = self._add_sum(self._card_terms(member), member.estimator.card().base, "points")
            pd, declined = self._from_points(member.estimator.card(), points)
        *bounded, (worst, _) = self._policy.scale.items()
        grades = [(f"{pd} <= {edge(highest)}", sql.text(grade)) for grade, highest in bounded]
        answer[sql.name("pd")] = pd
        answer[sql.name("decision")] = case([(declined, "'decline'")], "'accept'")
        answer[sql.name("grade")] = case(grades, sql.text(worst), indent="  ")
        if points:
            answer[sql.name("points")] = points
        return Query(self._steps.query(answer), [column.edges for column in self._columns])

    def _add(self, name: str, purpose: str, expression: str) -> str:
        alias = self._sql.alias(name)
        self._steps.add(name, purpose, {alias: expression})
        return alias

    def _card_terms(self, member: Member) -> dict[int, str]:
        return card_terms(member, self._columns, self._sql)

    def _add_sum(self, terms: dict[int, str], base: float, name: str) -> str:
        """Each variable's part is a column of its own, so that a reader can follow it."""
        parts = {
            self._sql.alias(f"{self._columns[j].variable.name} {name}"): term
            for j, term in terms.items()
        }
        self._steps.add(f"{name}_by_variable", f"Each variable's {name}.".replace("_", "-"), parts)
        alias = self._sql.alias(name)
        self._steps.add(
            name,
            "The base and all variables together.",
            {alias: total([number(base), *parts])},
        )
        return alias

    def _from_points(self, card: PointsCard, points: str) -> tuple[str, str]:
        """The PD, and the condition for declining, which is a least number of points."""
        if card.calibration is None:
            log_odds = self._add(
                "log_odds", "The points as log-odds of default.", self._raw(card, points)
            )
            pd, _ = self._from_score(
                self._add("score", "The model's score.", logistic(log_odds, self._sql))
            )
        else:
            doubling = -np.log(2) / card.per_point
            even = -card.offset / card.per_point
            halvings = (
                f"({self._sql.double(points)} - {operand(even)}) / {float(f'{doubling:.12g}')}"
            )
            exact = f"1 / (1 + {self._sql.call('POWER(2, arg0)', halvings)})"
            purpose = (
                f"The odds are even at {even:.2f} points, and {doubling:.6g} points more halve "
                "them."
            )
            pd = self._add(
                "pd",
                "No PD is certain.",
                clipped(self._add("card_pd", purpose, exact), LEAST_PD, 1 - LEAST_PD),
            )
        lowest = card.base + sum(each.points.min() for each in card.used)
        highest = card.base + sum(each.points.max() for each in card.used)
        totals = np.arange(lowest, highest + 1)
        is_declined = self._policy.evidence(expit(card.raw_log_odds(totals)))["declined"]
        return pd, f"{points} < {number(lowest + is_declined.sum())}"

    def _raw(self, card: PointsCard, points: str) -> str:
        at_zero, at_one = card.raw_log_odds(np.array([0.0, 1.0]))
        return f"{number(at_zero)} + {operand(at_one - at_zero)} * {self._sql.double(points)}"

    def _score(self) -> str:
        """The blend of the parts, each the mean of its members in log-odds."""
        shares = []
        for part, members in self._scorer.parts:
            each = [self._log_odds(member, part.name) for member in members]
            if len(each) > 1:
                bounded = [clipped(column, logit(CERTAIN), -logit(CERTAIN)) for column in each]
                each = [
                    self._add(
                        "mean",
                        f"The mean of the fold models of {part.name}.",
                        f"({total(bounded)}) / {len(each)}",
                    )
                ]
            score = self._add("score", f"The score of {part.name}.", logistic(each[0], self._sql))
            if len(self._scorer.parts) == 1 and part.calibration.kind == "none":
                return score
            shares.append(f"{number(part.weight)} * {self._calibrated(score, part.calibration)}")
        return self._add("blend", "The weighted mean of the models.", total(shares))

    def _log_odds(self, member: Member, name: str) -> str:
        estimator = member.estimator
        if isinstance(estimator, Pointed):
            points = self._add_sum(self._card_terms(member), estimator.card().base, "points")
            return self._add(
                "log_odds",
                "The points as log-odds of default.",
                self._raw(estimator.card(), points),
            )
        if not isinstance(estimator, Booster):
            return self._add_sum(
                logit_terms(member, self._columns, self._sql), estimator.intercept_[0], "log_odds"
            )
        booster = BoosterSql(member, self._columns, self._sql)
        self._steps.add(
            "ranks", "Categories of many levels, ranked by their risk.", booster.helpers
        )
        alias = self._sql.alias("trees")
        background = np.array(self._scorer.description.background, float)
        usual = self._scorer.recipe.restored(background)[0]
        self._steps.add(
            "trees",
            f"The log-odds of one model of {name}.",
            {alias: booster.log_odds(usual)},
        )
        return alias

    def _calibrated(self, score: str, calibration: Calibration) -> str:
        if calibration.kind == "none":
            return score
        if calibration.kind == "isotonic":
            return self._add(
                "calibrated",
                "The isotonic calibration.",
                self._sql.double(straight_lines(score, calibration.scores, calibration.pds)),
            )
        bounded = self._add(
            "bounded",
            "The score, within the range that was calibrated.",
            clipped(score, *calibration.scores),
        )
        mapped = (
            f"{number(calibration.intercept)} + {operand(calibration.slope)} * "
            f"{self._logit(bounded)}"
        )
        log_odds = self._add("platt", "Platt's calibration, in log-odds.", mapped)
        bound = float(-logit(LEAST_PD))
        return self._add(
            "calibrated",
            "The PD, which is never certain.",
            logistic(clipped(log_odds, -bound, bound), self._sql),
        )

    def _logit(self, chance: str) -> str:
        return self._sql.call("LN(arg0)", f"{chance} / (1 - {chance})")

    def _from_score(self, score: str) -> tuple[str, str]:
        """The PD, and the condition for declining."""
        policy = self._policy
        pd = self._calibrated(score, policy.calibration)
        if policy.shift:
            shifted = f"({self._logit(pd)} + {operand(policy.shift)})"
            pd = self._add(
                "shifted", "The PD at the population's default rate.", logistic(shifted, self._sql)
            )
        return pd, f"{pd if policy.cutoff_on == 'pd' else score} > {edge(policy.cutoff)}"
