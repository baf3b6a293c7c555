"""Writes a fitted model as SQL: a term for each variable, or a sum of trees."""

from collections.abc import Callable
from itertools import compress

import numpy as np

from credit_bench.data.schema import UNSEEN
from credit_bench.features.binning import Bins
from credit_bench.features.encoders import LARGEST, Curve, Lookup, Scale, Steps
from credit_bench.features.preparation import Number
from credit_bench.features.recipe import LARGEST_RATIO
from credit_bench.learners.base import FEATURE, LEFT, MISSING_LEFT, RIGHT, SPLIT, VALUE
from credit_bench.learners.member import Member
from credit_bench.models.protocols import ScorecardVariable
from credit_bench.scoring.sql import (
    Sql,
    case,
    clipped,
    edge,
    grouped,
    number,
    operand,
    ranges,
    straight_lines,
    total,
)
from credit_bench.scoring.sql_variables import Column

_INDENT = "    "
_FAR = 700  # the exponential of more overflows


_TINIEST = 1e-100
# The conditions for going left and for going right. An empty one holds for no row.
_Question = tuple[str, str]


def _by_level(column: Column, values: np.ndarray, sql: Sql) -> str:
    """Writes a category's `values`: for a blank, for an unseen level, and then one per level."""
    blank, unseen, *own = values.tolist()
    groups = grouped(zip(column.variable.levels or [], own, strict=True))
    groups.pop(unseen, None)
    branches = [
        (f"{column.value} IN ({sql.texts(levels)})", number(value))
        for value, levels in groups.items()
    ]
    return case([(column.is_blank, number(blank)), *branches], number(unseen), _INDENT)


def logit_terms(member: Member, columns: list[Column], sql: Sql, index: int = 0) -> dict[int, str]:
    """Writes each variable's term in a linear model, for the row `index` of its slopes."""
    origins = np.array(member.preparation.origins)
    terms = {}
    for j, step in member.preparation.steps.items():
        slopes = np.atleast_2d(member.estimator.coef_)[index, origins == j]
        if isinstance(step, Lookup):
            terms[j] = _by_level(columns[j], step.table.astype(float) @ slopes, sql)
        else:
            branches = _without_amount(columns[j], step(_no_amounts(columns[j])) @ slopes)
            term = f"{number(slopes[0])} * ({_encoded(columns[j], step, sql)})"
            terms[j] = case(branches, term, _INDENT)
    return terms


def _no_amounts(column: Column) -> np.ndarray:
    return np.array([*column.variable.special, np.nan])


def _without_amount(column: Column, values: np.ndarray) -> list[tuple[str, str]]:
    """Returns the branches that give these values to the special codes, and the last to a blank."""
    conditions = [*map(column.is_code, column.variable.special), f"{column.value} IS NULL"]
    return list(zip(conditions, map(number, values), strict=True))


def _encoded(column: Column, step: Number, sql: Sql) -> str:
    """Writes an amount under its encoder."""
    code = step.code
    if isinstance(code, Curve):
        column.edges.update(code.knots.tolist())
        return straight_lines(column.value, code.knots.tolist(), code.values.tolist())
    if isinstance(code, Steps | Bins):
        values = code.values if isinstance(code, Steps) else code.woe
        column.edges.update(code.edges.tolist())
        of_bins = [number(value) for value in values[: len(code.edges) + 1]]
        return ranges(column.value, code.edges.tolist(), of_bins)
    assert isinstance(code, Scale)
    value = clipped(column.value, -LARGEST, LARGEST)
    if code.shape == "log":
        value = f"SIGN({value}) * {sql.call('LN(1 + ABS(arg0))', value)}"
    z = f"(({value} - {operand(code.centre)}) / {operand(code.spread)})"
    return logistic(z, sql) if code.shape == "logistic" else z


def logistic(log_odds: str, sql: Sql) -> str:
    return f"1 / (1 + {sql.call('EXP(0 - arg0)', sql.double(clipped(log_odds, -_FAR, _FAR)))})"


def scorecard_terms(member: Member, columns: list[Column], sql: Sql) -> dict[int, str]:
    """Writes each variable's points. A code or a rare level may be a column of the scorecard."""
    origins = member.preparation.origins
    used = member.estimator.card().used
    terms = {}
    for j, step in member.preparation.steps.items():
        own = [each for each in used if origins[each.column] == j]
        if not own:
            continue
        if isinstance(step, Lookup):
            states = np.r_[np.nan, UNSEEN, np.arange(len(columns[j].variable.levels or []))]
            terms[j] = _by_level(columns[j], points_of(member, own, j, states), sql)
        else:
            terms[j] = _number_points(member, own, j, columns[j], sql)
    return terms


def points_of(
    member: Member, own: list[ScorecardVariable], j: int, values: np.ndarray
) -> np.ndarray:
    """Gives the scorecard's own points for these values of one variable."""
    x = np.full((len(values), len(member.preparation.recipe.names)), np.nan)
    x[:, j] = values
    numbers = member.estimator.bin_numbers(member.preparation.of_divided(x))
    return np.sum([each.points[numbers[:, each.column]] for each in own], axis=0)


def _number_points(
    member: Member, own: list[ScorecardVariable], j: int, column: Column, sql: Sql
) -> str:
    branches = _without_amount(column, points_of(member, own, j, _no_amounts(column)))
    step = member.preparation.steps[j]
    assert isinstance(step, Number)
    main = member.preparation.origins.index(j)
    # The indicators of a variable are 0 for every amount.
    others = sum(each.points[np.searchsorted(each.edges, 0)] for each in own if each.column != main)
    binned = next((each for each in own if each.column == main), None)
    if binned is None:
        return case(branches, number(others), _INDENT)
    value = column.value
    if step.code == Scale():
        column.edges.update(binned.edges)
    else:
        value = f"({_encoded(column, step, sql)})"
    points = [number(each + others) for each in binned.points]
    for place, upper in enumerate(binned.edges):
        branches.append((f"{value} <= {edge(upper)}", points[place]))
    return case(branches, points[len(binned.edges)], _INDENT)


class BoosterSql:
    """Writes the sum of one member's trees.

    `ranks` are the columns that a step before it must work out.
    """

    def __init__(self, member: Member, columns: list[Column], sql: Sql) -> None:
        self.ranks: dict[str, str] = {}
        self._member = member
        self._columns = columns
        self._sql = sql
        self._trees = member.learner.trees() or []
        self._questions: dict[tuple[float, float, float], _Question] = {}
        nodes = np.vstack(self._trees)
        forks = nodes[nodes[:, LEFT] > 0]
        for feature in np.unique(forks[:, FEATURE]):
            own = forks[forks[:, FEATURE] == feature]
            self._ask(int(feature), np.unique(own[:, [SPLIT, MISSING_LEFT]], axis=0))

    def margin(self, usual_row: np.ndarray) -> str:
        """Writes the sum. Its constant is what the trees leave of the answer to a usual row."""
        prepared = self._member.preparation.transform(usual_row[None])
        whole = self._member.margin(prepared)[0]
        seen = self._as_seen(prepared[0])
        constant = whole - sum(_leaf_value(tree, seen) for tree in self._trees)
        terms = [self._branch(tree, _sizes(tree), 0) for tree in self._trees]
        return total([self._sql.double(number(constant)), *terms])

    def _as_seen(self, prepared: np.ndarray) -> np.ndarray:
        seen = prepared.astype(np.float32).astype(float)
        seen[np.abs(seen) <= self._member.estimator.zero] = 0
        return seen

    def _ask(self, feature: int, splits: np.ndarray) -> None:
        """Writes every split of one prepared column.

        A split is a threshold and the side of blanks.
        """
        origins = self._member.preparation.origins
        j = origins[feature]
        place = feature - origins.index(j)
        step = self._member.preparation.steps[j]
        if isinstance(step, Lookup):
            questions = self._of_category(self._columns[j], step, place, splits)
        else:
            questions = self._of_number(self._columns[j], step, place, splits)
        for (threshold, missing_left), question in zip(splits, questions, strict=True):
            self._questions[feature, threshold, missing_left] = question

    def _of_category(
        self, column: Column, step: Lookup, place: int, splits: np.ndarray
    ) -> list[_Question]:
        seen = self._as_seen(step.table[:, place])
        if step.uses_labels:  # it may have thousands of levels, so they are listed once, by rank
            distinct, rank = np.unique(seen, return_inverse=True)
            ranked = self._sql.alias(f"{column.variable.name} rank")
            self.ranks[ranked] = _by_level(column, rank, self._sql)
            bounds = np.searchsorted(distinct, splits[:, 0], "right")
            return [(f"{ranked} < {bound}", f"{ranked} >= {bound}") for bound in bounds]
        sides = [seen <= threshold for threshold in splits[:, 0]]
        return [(self._among(column, left), self._among(column, ~left)) for left in sides]

    def _among(self, column: Column, chosen: np.ndarray) -> str:
        """Writes the condition for the `chosen` among a blank, an unseen level and each level."""
        blank, unseen, *own = chosen
        # With the unseen levels, it is shorter to list those that are not chosen.
        listed = list(compress(column.variable.levels or [], np.not_equal(own, unseen)))
        options = [column.is_blank] if blank else []
        if listed:
            operator = "NOT IN" if unseen else "IN"
            options.append(f"{column.value} {operator} ({self._sql.texts(listed)})")
        elif unseen:
            options.append(f"{column.value} IS NOT NULL")
        return " OR ".join(options)

    def _of_number(
        self, column: Column, step: Number, place: int, splits: np.ndarray
    ) -> list[_Question]:
        thresholds = splits[:, 0]

        def amount_goes_left(amounts: np.ndarray) -> np.ndarray:
            with np.errstate(over="ignore"):
                coded = step.code(amounts) if place == 0 else np.zeros(len(amounts))
            return self._as_seen(coded) <= thresholds

        lowest_left = amount_goes_left(np.full(len(splits), -LARGEST_RATIO))
        highest_left = amount_goes_left(np.full(len(splits), LARGEST_RATIO))
        bounds = last_double(lambda amounts: amount_goes_left(amounts) == lowest_left, len(splits))
        states = [*map(column.is_code, column.variable.special), column.is_blank]
        of_states = self._as_seen(step(_no_amounts(column))[:, place])
        questions = []
        for k, (threshold, missing_left) in enumerate(splits):
            sides: dict[bool, list[str]] = {True: [], False: []}  # by whether they go left
            if lowest_left[k] == highest_left[k]:
                sides[lowest_left[k]].append(f"{column.value} IS NOT NULL")
            else:
                column.edges.add(float(bounds[k]))
                sides[lowest_left[k]].append(f"{column.value} <= {edge(bounds[k])}")
                sides[highest_left[k]].append(f"{column.value} > {edge(bounds[k])}")
            for state, seen in zip(states, of_states, strict=True):
                sides[bool(missing_left if np.isnan(seen) else seen <= threshold)].append(state)
            questions.append((" OR ".join(sides[True]), " OR ".join(sides[False])))
        return questions

    def _branch(self, tree: np.ndarray, sizes: np.ndarray, node: int) -> str:
        """Writes a subtree. Its larger side stays in one CASE, as SQLite nests about 20 deep."""
        branches = []
        while tree[node, LEFT]:
            question = self._questions[tuple(tree[node, [FEATURE, SPLIT, MISSING_LEFT]])]
            sides = zip(question, map(int, tree[node, [LEFT, RIGHT]]), strict=True)
            reached = [(condition, child) for condition, child in sides if condition]
            # Of two sides of one size, the one with the shorter condition is written.
            reached.sort(key=lambda side: (sizes[side[1]], len(side[0])))
            _, node = reached.pop()
            for condition, child in reached:
                branches.append((condition, self._branch(tree, sizes, child)))
        return case(branches, number(tree[node, VALUE]))


def _sizes(tree: np.ndarray) -> np.ndarray:
    """Counts the leaves under each node. A child always comes after its parent."""
    sizes = np.ones(len(tree), int)
    for node in np.flatnonzero(tree[:, LEFT])[::-1]:
        sizes[node] = sizes[int(tree[node, LEFT])] + sizes[int(tree[node, RIGHT])]
    return sizes


def _leaf_value(tree: np.ndarray, row: np.ndarray) -> float:
    node = tree[0]
    while node[LEFT]:
        value = row[int(node[FEATURE])]
        goes_left = node[MISSING_LEFT] if np.isnan(value) else value <= node[SPLIT]
        node = tree[int(node[LEFT] if goes_left else node[RIGHT])]
    return float(node[VALUE])


def last_double(holds: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
    """Finds the last double for which each of `count` conditions holds, by halving the doubles."""
    high = np.full(count, LARGEST_RATIO).view(np.int64)
    low = -high
    while (low + 1 < high).any():
        middle = low // 2 + high // 2 + (low % 2 + high % 2) // 2
        is_below = holds(_as_double(middle))
        low = np.where(is_below, middle, low)
        high = np.where(is_below, high, middle)
    # Engines refuse or misread the tiniest doubles. Those count as 0, on their own side of it.
    last = _as_double(low)
    return np.where(np.abs(last) < _TINIEST, np.where(low < 0, -_TINIEST, 0.0), last)


def _as_double(place: np.ndarray) -> np.ndarray:
    """Returns the doubles at these places. A positive double's bits, as a number, rise with it."""
    return np.sign(place) * np.abs(place).view(np.float64)
