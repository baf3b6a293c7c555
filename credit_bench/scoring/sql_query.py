"""Writes a whole model as one query, with the comment that opens it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from credit_bench import __version__
from credit_bench.config.kinds import part_of
from credit_bench.data.schema import Variable
from credit_bench.learners.fitting import RateMember
from credit_bench.learners.member import Member
from credit_bench.metrics.probabilities import CERTAIN
from credit_bench.models.protocols import PointsTable
from credit_bench.scoring.policy import LEAST_PD, Calibration
from credit_bench.scoring.scorer import Scorer
from credit_bench.scoring.sql import (
    SOURCE,
    Sql,
    Steps,
    clipped,
    comment,
    number,
    operand,
    straight_lines,
    total,
)
from credit_bench.scoring.sql_models import BoosterSql, logistic, logit_terms, scorecard_terms
from credit_bench.scoring.sql_variables import add_variables


@dataclass
class Query:
    """Holds the SQL, and per variable the numbers that it compares that variable with."""

    text: str
    edges: list[set[float]]


def write_query(scorer: Scorer, dialect: str, table: str, ids: list[str]) -> Query:
    return Writer(scorer, Sql(dialect), table, ids).query()


class Writer:
    """Adds the steps of one query in turn."""

    def __init__(self, scorer: Scorer, sql: Sql, table: str, ids: list[str]) -> None:
        self.scorer = scorer
        self.sql = sql
        self._steps = Steps(sql, ".".join(map(sql.name, table.split("."))))
        renamed = [f"input_{name}" for name in ids]
        sql.reserve([*scorer.policy.answer_types, "points", *ids, *renamed])
        self._ids = {name: sql.alias(f"{name} id") for name in ids}
        copied = {alias: f"{SOURCE}.{sql.name(name)}" for name, alias in self._ids.items()}
        self._columns = add_variables(self._steps, scorer.schema, scorer.recipe, copied)

    def query(self) -> Query:
        sql = self.sql
        answer = {}
        final = part_of(self.scorer.policy.kind, "sql").answer(self)
        for name, alias in self._ids.items():
            is_taken = name.lower() in (*final, "points")
            answer[sql.name(f"input_{name}" if is_taken else name)] = alias
        answer |= {sql.name(name): value for name, value in final.items()}
        return Query(self._steps.query(answer), [column.edges for column in self._columns])

    def add(self, name: str, purpose: str, expression: str) -> str:
        """Adds a step of one column, and returns that column's alias."""
        alias = self.sql.alias(name)
        self._steps.add(name, purpose, {alias: expression})
        return alias

    def point_terms(self, member: Member) -> dict[int, str]:
        return scorecard_terms(member, self._columns, self.sql)

    def add_sum(self, terms: dict[int, str], base: float, name: str) -> str:
        """Adds a sum, where each variable's part is a column that a reader can follow."""
        variables = self.scorer.schema.names
        parts = {self.sql.alias(f"{variables[j]} {name}"): term for j, term in terms.items()}
        self._steps.add(f"{name}_by_variable", f"Each variable's {name}.".replace("_", "-"), parts)
        return self.add(name, "The base and all variables together.", total([number(base), *parts]))

    def raw(self, scorecard: PointsTable, points: str) -> str:
        """Writes the log-odds that a scorecard's points stand for, before any calibration."""
        at_zero, at_one = scorecard.raw_log_odds(np.array([0.0, 1.0]))
        return f"{number(at_zero)} + {operand(at_one - at_zero)} * {self.sql.double(points)}"

    def score(self) -> str:
        """Adds the blend of the parts, each the mean of its members in log-odds."""
        shares = []
        for part, members in self.scorer.parts:
            each = [self._log_odds(member, part.name) for member in members]
            if len(each) > 1:
                bounded = [clipped(column, logit(CERTAIN), -logit(CERTAIN)) for column in each]
                mean = f"({total(bounded)}) / {len(each)}"
                each = [self.add("mean", f"The mean of the fold models of {part.name}.", mean)]
            score = self.add("score", f"The score of {part.name}.", logistic(each[0], self.sql))
            if len(self.scorer.parts) == 1 and part.calibration.kind == "none":
                return score
            shares.append(f"{number(part.weight)} * {self.calibrated(score, part.calibration)}")
        return self.add("blend", "The weighted mean of the models.", total(shares))

    def _log_odds(self, member: Member, name: str) -> str:
        if member.sql_form == "points":
            scorecard = member.estimator.card()
            points = self.add_sum(self.point_terms(member), scorecard.base, "points")
            log_odds = self.raw(scorecard, points)
            return self.add("log_odds", "The points as log-odds of default.", log_odds)
        if member.sql_form == "linear":
            return self.sum_of_slopes(member, "log_odds")
        return self.sum_of_trees(member, f"The log-odds of one model of {name}.")

    def sum_of_slopes(self, member: Member, name: str, index: int = 0) -> str:
        terms = logit_terms(member, self._columns, self.sql, index)
        return self.add_sum(terms, np.atleast_1d(member.estimator.intercept_)[index], name)

    def sum_of_trees(self, member: Member, purpose: str) -> str:
        """Adds a classifier's log-odds, or a regressor's rate."""
        booster = BoosterSql(member, self._columns, self.sql)
        self._steps.add("ranks", "Categories of many levels, ranked by their risk.", booster.ranks)
        background = np.array(self.scorer.description.background, float)
        usual = self.scorer.recipe.restored(background)[0]
        alias = self.add("trees", purpose, booster.margin(usual))
        link = member.learner.link if isinstance(member, RateMember) else "identity"
        if link == "log":
            rate = self.sql.call("EXP(arg0)", alias)
            return self.add("rate", "The trees add up to the logarithm of the rate.", rate)
        if link == "logit":
            rate = logistic(alias, self.sql)
            return self.add("rate", "The trees add up to the log-odds of the rate.", rate)
        return alias

    def calibrated(self, score: str, calibration: Calibration) -> str:
        if calibration.kind == "none":
            return score
        if calibration.kind == "isotonic":
            lines = self.sql.double(straight_lines(score, calibration.scores, calibration.pds))
            return self.add("calibrated", "The calibration, in straight lines.", lines)
        score = clipped(score, *calibration.scores)
        score = self.add("bounded", "The score, within the range that was calibrated.", score)
        intercept, slope = number(calibration.intercept), operand(calibration.slope)
        mapped = f"{intercept} + {slope} * {self.logit(score)}"
        log_odds = self.add("platt", "Platt's calibration, in log-odds.", mapped)
        bound = float(-logit(LEAST_PD))
        pd = logistic(clipped(log_odds, -bound, bound), self.sql)
        return self.add("calibrated", "The PD, which is never certain.", pd)

    def logit(self, chance: str) -> str:
        return self.sql.call("LN(arg0)", f"{chance} / (1 - {chance})")


def header(
    scorer: Scorer, dialect: str, table: str, ids: list[str], test_file: str, test_sha256: str
) -> str:
    """Writes the comment that opens a query: what it needs, what it reads, and how to test it."""
    engine = Sql(dialect).engine
    lines = [f"The model {scorer.description.name}, exported by credit-bench {__version__}."]
    if not engine.is_tested:
        lines.append(
            f"UNTESTED: our tests do not run the dialect {dialect}. Run the test rows through this "
            "query before you use it."
        )
    lines += [
        *(f"WARNING: {warning}" for warning in scorer.warnings),  # its reader sees no terminal
        engine.advice,
        f"The same query gave the model's answers in SQLite, on the made-up rows in {test_file}.",
        "Load those rows into your engine, and compare its answers with the columns that start "
        "with expected_.",
        f"The SHA-256 of that file is {test_sha256}.",
        "",
        f'It reads these columns of the table "{table}", spelt as here between the quotes.',
        *(f'"{name}": an id, which is copied' for name in ids),
        *(f'"{variable.name}": {content_of(variable)}' for variable in scorer.schema.inputs),
        "",
    ]
    return "\n".join(comment(line).rstrip() for line in lines) + "\n"


def content_of(variable: Variable) -> str:
    """Says what a column must hold."""
    if variable.levels is not None:
        return "text"
    content = "a number"
    if variable.unit == "%":
        content = "a fraction, so 5% is 0.05"
    elif variable.unit:
        content += f", in {variable.unit}"
    elif variable.smallest == variable.largest == 1:
        content += ", with 1 for true and 0 for false"
    if variable.special:
        content += f", or one of the codes {', '.join(f'{code:.15g}' for code in variable.special)}"
    return content
