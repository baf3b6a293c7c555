"""Works out rules and ratios. Their text is parsed into a tree and walked, and is never run."""

import ast
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from credit_bench.errors import InputError
from credit_bench.files.layout import resolve

_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_COMPARISONS: dict[type, Callable[[Any, float], Any]] = {
    ast.LtE: lambda gap, slack: gap <= slack,
    ast.Lt: lambda gap, slack: gap < slack,
    ast.GtE: lambda gap, slack: gap >= -slack,
    ast.Gt: lambda gap, slack: gap > -slack,
    ast.Eq: lambda gap, slack: abs(gap) <= slack,
    ast.NotEq: lambda gap, slack: abs(gap) > slack,
}
_FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.abs,
    "log": np.log,
    "sqrt": np.sqrt,
    "min": np.minimum,
    "max": np.maximum,
    "known": np.isfinite,
}
_HELP = (
    "Use columns, numbers, + - * / **, comparisons, and, or, not, abs, log, sqrt, min, max and "
    "known; put a name with spaces or signs in `backticks`."
)
_LONGEST = 2000  # characters; Python's parser can run out of stack on more
_ROUNDING = 1e-12


class Expression:
    """A rule or a ratio. A comparison gives 1 or 0, and is missing where one of its sides is."""

    def __init__(self, text: str, columns: Iterable[str]) -> None:
        self.text = text
        quoted: dict[str, str] = {}

        def stand_in(match: re.Match[str]) -> str:
            quoted[f"_quoted_{len(quoted)}"] = match[1]
            return f" _quoted_{len(quoted) - 1} "

        source = re.sub(r"`([^`]+)`", stand_in, text)
        source = re.sub(r"(?<![<>=!])=(?!=)", "==", source)  # people write a single =
        if len(text) >= _LONGEST:
            raise self._unreadable()
        try:
            with warnings.catch_warnings(action="ignore"):
                self.tree = ast.parse(" ".join(source.split()), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._unreadable() from None
        calls = [node.func for node in ast.walk(self.tree) if isinstance(node, ast.Call)]
        words = [node for node in ast.walk(self.tree) if isinstance(node, ast.Name)]
        names = [word.id for word in words if word not in calls]
        known = list(columns)
        self._columns = {
            name: resolve(quoted.get(name, name), known, f"expression '{text}'") for name in names
        }
        self.columns = list(dict.fromkeys(self._columns.values()))
        self.is_check = isinstance(self.tree, ast.Compare | ast.BoolOp) or (
            isinstance(self.tree, ast.UnaryOp) and isinstance(self.tree.op, ast.Not)
        )

    def column_of(self, name: str) -> str:
        """Returns the column that a name in the tree stands for."""
        return self._columns[name]

    def written_out(self, formulas: Mapping[str, str]) -> str:
        """Returns the text, with these formulas in place of the names that they go by."""
        if not set(formulas) & set(self.columns):
            return self.text

        def spelt(word: re.Match[str]) -> str:
            column = self._columns.get(word[1])
            if column is None:  # a keyword such as `and`
                return word[1]
            return f"({formulas[column]})" if column in formulas else f"`{column}`"

        return re.sub(r"\b([^\W\d]\w*)\b(?!\()", spelt, ast.unparse(self.tree))

    def values(
        self, table: Mapping[str, np.ndarray], rows: int, tolerance: float = 0.0
    ) -> np.ndarray:
        """Returns the value on each row, or a blank where it is no finite number."""
        try:
            with np.errstate(all="ignore"):
                result = self._walk(self.tree, table, tolerance)
        except (RecursionError, OverflowError):
            raise self._unreadable() from None
        result = np.broadcast_to(result, rows).astype(float)
        return np.where(np.isfinite(result), result, np.nan)

    def _unreadable(self) -> InputError:
        return InputError(f"Cannot read the expression '{self.text[:200]}'. {_HELP}")

    def _walk(self, node: ast.expr, table: Mapping[str, np.ndarray], tolerance: float) -> Any:
        def value(child: ast.expr) -> Any:
            return self._walk(child, table, tolerance)

        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Name(id=name):
                return table[self._columns[name]]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as unary, operand=operand):
                return -value(operand) if isinstance(unary, ast.USub) else value(operand)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return 1 - value(operand)
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _ARITHMETIC:
                return _ARITHMETIC[type(operator)](value(left), value(right))
            case ast.BoolOp(op=operator, values=parts):
                join = _both if isinstance(operator, ast.And) else np.maximum
                return reduce(join, map(value, parts))
            case ast.Compare(left=left, ops=signs, comparators=rest):
                if all(type(sign) in _COMPARISONS for sign in signs):
                    links = zip(signs, pairwise(map(value, (left, *rest))), strict=True)
                    holds = (_compare(sign, one, other, tolerance) for sign, (one, other) in links)
                    return reduce(_both, holds)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name in _FUNCTIONS and len(arguments) == _FUNCTIONS[name].nin:
                    return 1.0 * _FUNCTIONS[name](*map(value, arguments))
        raise self._unreadable()


def _both(left: Any, right: Any) -> Any:
    return np.where((left == 0) | (right == 0), 0.0, np.minimum(left, right))


def _compare(operator: ast.cmpop, left: Any, right: Any, tolerance: float) -> Any:
    gap = left - right
    # 0.1 + 0.2 equals 0.3.
    gap = np.where(abs(gap) <= _ROUNDING * (abs(left) + abs(right)), 0.0, gap)
    return np.where(np.isnan(gap), np.nan, _COMPARISONS[type(operator)](gap, tolerance))
