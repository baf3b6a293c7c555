"""Writes a ratio's formula as PMML, with one derived field for each operation."""

import ast
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple
from xml.etree.ElementTree import Element

from credit_bench.data.expressions import Expression
from credit_bench.scoring.pmml_xml import Branch, Fields, Term, apply, case, if_known, joined

# In the model, a division by zero is infinite, so that min(a / 0, 5) is 5. In PMML it is invalid,
# so where that could matter, this number stands for infinity.
_INFINITY = 1e100
_AS_GOOD_AS_INFINITE = 1e50
_ROUNDING = 1e-12  # as in the model, numbers that differ by this share are equal
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*"}
_COMPARISONS = {
    ast.LtE: "lessOrEqual",
    ast.Lt: "lessThan",
    ast.GtE: "greaterOrEqual",
    ast.Gt: "greaterThan",
    ast.Eq: "equal",
    ast.NotEq: "notEqual",
}


class _Value(NamedTuple):
    """Holds the result of one part of a formula."""

    term: Term
    may_be_infinite: bool = False
    # Of a product, the terms whose signs give its own. A zero keeps that sign as a divisor.
    factors: tuple[Term, ...] = ()

    @property
    def signs(self) -> tuple[Term, ...]:
        return self.factors or (self.term,)

    @property
    def is_infinite(self) -> Element:
        return apply("greaterOrEqual", apply("abs", self.term), _AS_GOOD_AS_INFINITE)

    @property
    def is_finite(self) -> Element:
        return apply("lessThan", apply("abs", self.term), _AS_GOOD_AS_INFINITE)

    @property
    def is_zero(self) -> Element:
        return apply("equal", apply("abs", self.term), 0)

    @property
    def is_not_zero(self) -> Element:
        return apply("greaterThan", apply("abs", self.term), 0)

    def infinite_gives(self, value: Term) -> list[Branch]:
        return [(self.is_infinite, value)] if self.may_be_infinite else []


class Formula:
    """Adds the fields of the ratio `name`. `field_of` gives the field of each column it uses."""

    def __init__(
        self, name: str, expression: Expression, field_of: Callable[[str], str], fields: Fields
    ) -> None:
        self._name = name
        self._expression = expression
        self._field_of = field_of
        self._fields = fields

    def add(self) -> str:
        """Returns the name of the field with the ratio, which is missing where the model's is."""
        ratio = self._of(self._expression.tree, keeps_infinity=False)
        if ratio.may_be_infinite:
            ratio = self._step([ratio], case([(ratio.is_finite, ratio.term)]))
        return self._fields.add(self._name, ratio.term)

    def _step(self, operands: list[_Value], value: Term, may_be_infinite: bool = False) -> _Value:
        """Adds a field, which is missing if any of these operands is."""
        known = if_known([operand.term for operand in operands], value)
        return _Value(self._fields.add(f"{self._name}, step", known), may_be_infinite)

    def _of(self, node: ast.expr, keeps_infinity: bool) -> _Value:
        """Adds a node. With `keeps_infinity`, its user may make a finite value of an infinity."""
        match node:
            case ast.Constant(value=int() | float() as number):
                return _Value(float(number))
            case ast.Name(id=name):
                return _Value(self._field_of(self._expression.column_of(name)))
            case ast.UnaryOp(op=ast.Not(), operand=inner):
                return self._combined("-", _Value(1), self._of(inner, keeps_infinity))
            case ast.UnaryOp(op=ast.USub(), operand=inner):
                return self._combined("*", _Value(-1), self._of(inner, keeps_infinity))
            case ast.UnaryOp(operand=inner):
                return self._of(inner, keeps_infinity)
            case ast.BinOp(left=left, op=ast.Div(), right=right):
                above, below = self._of(left, keeps_infinity), self._of(right, True)
                return self._divided(above, below, keeps_infinity)
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return self._raised(self._of(left, True), self._of(right, True))
            case ast.BinOp(left=left, op=operator, right=right):
                first, second = self._of(left, keeps_infinity), self._of(right, keeps_infinity)
                return self._combined(_SIGNS[type(operator)], first, second)
            case ast.BoolOp(op=operator, values=parts):
                combine = self._both if isinstance(operator, ast.And) else self._either
                return reduce(combine, [self._of(part, True) for part in parts])
            case ast.Compare(left=left, ops=operators, comparators=rest):
                sides = [self._of(side, True) for side in (left, *rest)]
                return reduce(self._both, map(self._compared, operators, sides, sides[1:]))
            case ast.Call(func=ast.Name(id="min" | "max" as name), args=[left, right]):
                return self._extreme(name, self._of(left, True), self._of(right, True))
            case ast.Call(func=ast.Name(id="known"), args=[inner]):
                return self._known(self._of(inner, False))
            case ast.Call(func=ast.Name(id=name), args=[inner]):
                return self._called(name, self._of(inner, keeps_infinity), keeps_infinity)
        raise AssertionError("An expression holds only what its parser has accepted.")

    def _combined(self, sign: str, first: _Value, second: _Value) -> _Value:
        """Adds, subtracts or multiplies. Infinity less infinity, or times zero, is missing."""
        value = apply(sign, first.term, second.term)
        may_be_infinite = first.may_be_infinite or second.may_be_infinite
        if may_be_infinite:
            is_defined = apply("and", first.is_finite, second.is_finite)
            if sign == "*":
                goes_on = apply("and", first.is_not_zero, second.is_not_zero)
            else:
                agreement = apply("*", _sign(first), _sign(second))
                adds_up = apply("equal", agreement, 1 if sign == "+" else -1)
                goes_on = apply("or", first.is_finite, second.is_finite, adds_up)
            value = case([(apply("or", is_defined, goes_on), value)])
        result = self._step([first, second], value, may_be_infinite)
        return result._replace(factors=first.signs + second.signs) if sign == "*" else result

    def _divided(self, above: _Value, below: _Value, keeps_infinity: bool) -> _Value:
        branches = below.infinite_gives(case([(above.is_finite, 0)]))
        branches.append((below.is_not_zero, apply("/", above.term, below.term)))
        if keeps_infinity:
            sign = apply("*", _sign(above), _sign(below))
            branches.append((above.is_not_zero, apply("*", sign, _INFINITY)))
        result = self._step([above, below], case(branches), keeps_infinity or above.may_be_infinite)
        return result._replace(factors=above.signs + below.signs)

    def _raised(self, base: _Value, power: _Value) -> _Value:
        is_negative = apply("lessThan", power.term, 0)
        is_whole = apply("equal", apply("modulo", apply("abs", power.term), 1), 0)
        is_odd = apply("equal", apply("modulo", apply("abs", power.term), 2), 1)
        infinity = apply("*", case([(is_odd, _sign(base))], 1), _INFINITY)
        is_real = apply("or", apply("greaterOrEqual", base.term, 0), is_whole)
        # A power can overflow, and a true infinity would be invalid in a later step.
        raised = apply("pow", base.term, power.term)
        bounded = apply("max", apply("min", raised, _INFINITY), -_INFINITY)
        branches = base.infinite_gives(case([(is_negative, 0)], infinity))
        branches += [(apply("and", base.is_zero, is_negative), infinity), (is_real, bounded)]
        value = self._step([base, power], case(branches))
        # As in NumPy, these give 1 even where the other side is missing.
        ones = [(_is_exactly(power, 0), 1), (_is_exactly(base, 1), 1)]
        return self._step([], case(ones, value.term), may_be_infinite=True)

    def _compared(self, operator: ast.cmpop, left: _Value, right: _Value) -> _Value:
        gap = self._combined("-", left, right)
        sizes = apply("+", apply("abs", left.term), apply("abs", right.term))
        is_rounding = apply("lessOrEqual", apply("abs", gap.term), apply("*", _ROUNDING, sizes))
        # In the model, an infinite gap is within any share of an infinite size.
        settled = case([(is_rounding, 0), *gap.infinite_gives(0)], gap.term)
        holds = apply(_COMPARISONS[type(operator)], settled, 0)
        return self._step([gap], case([(holds, 1)], 0))

    def _extreme(self, name: str, first: _Value, second: _Value) -> _Value:
        may_be_infinite = first.may_be_infinite or second.may_be_infinite
        return self._step([first, second], apply(name, first.term, second.term), may_be_infinite)

    def _either(self, first: _Value, second: _Value) -> _Value:
        return self._extreme("max", first, second)

    def _both(self, first: _Value, second: _Value) -> _Value:
        """Adds an `and`, which is 0 if one side is, even where the other is missing."""
        smaller = self._extreme("min", first, second)
        has_zero = joined("or", [_is_exactly(first, 0), _is_exactly(second, 0)])
        return self._step([], case([(has_zero, 0)], smaller.term), smaller.may_be_infinite)

    def _known(self, value: _Value) -> _Value:
        branches = [(apply("isMissing", value.term), 0), *value.infinite_gives(0)]
        return self._step([], case(branches, 1))

    def _called(self, name: str, value: _Value, keeps_infinity: bool) -> _Value:
        if name == "abs":
            return self._step([value], apply("abs", value.term), value.may_be_infinite)
        function = "ln" if name == "log" else name
        result = case(value.infinite_gives(_INFINITY), apply(function, value.term))
        branches: list[Branch] = [(apply("greaterThan", value.term, 0), result)]
        may_be_infinite = value.may_be_infinite
        if name == "sqrt":
            branches.append((value.is_zero, 0))
        elif keeps_infinity:
            branches.append((value.is_zero, -_INFINITY))
            may_be_infinite = True
        return self._step([value], case(branches), may_be_infinite)


def _sign(value: _Value) -> Element:
    """Gives 1 or -1, also for a zero."""
    signs = [case([(apply("lessThan", factor, 0), -1)], 1) for factor in value.signs]
    return reduce(lambda first, second: apply("*", first, second), signs)


def _is_exactly(value: _Value, number: float) -> Element:
    """Tells whether a value is this number. That is false, and not missing, for a missing value."""
    gap = apply("abs", apply("-", value.term, number))
    return apply("equal", case([(apply("isNotMissing", value.term), gap)], 1), 0)
