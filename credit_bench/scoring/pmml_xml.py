"""Builds the elements of PMML. A user's text enters a document only through here."""

import re
from collections.abc import Iterable, Sequence
from itertools import count
from xml.etree.ElementTree import Element, tostring
from xml.sax.saxutils import unescape

# XML 1.0 cannot hold most of these, and a parser changes the others, such as a line end.
_UNWRITABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_CONSTANT = re.compile("(?P<tag><Constant [^>]*>)(?P<text>[^<]{2,})")
_WIDTH = 140  # an element that fits stays on one line, so that a bin reads as one

# An expression. A string is a field's name, and a number is a constant.
Term = Element | str | float
Branch = tuple[Element, Term]


def is_writable(text: str) -> bool:
    return not _UNWRITABLE.search(text)


def visible(text: str) -> str:
    r"""Spells out the characters that XML would lose, such as a bell as \x07."""
    return _UNWRITABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def free_name(wanted: str, taken: set[str]) -> str:
    """Gives a name like this one that is not yet taken, and adds it to those."""
    name = visible(wanted)
    options = (name if copy == 1 else f"{name} {copy}" for copy in count(1))
    free = next(option for option in options if option not in taken)
    taken.add(free)
    return free


def element(
    tag: str, *children: Element, text: str | None = None, **values: str | float
) -> Element:
    made = Element(tag, {name: _written(value) for name, value in values.items()})
    made.extend(children)
    made.text = None if text is None else visible(text)
    return made


def _written(value: str | float) -> str:
    if isinstance(value, str):
        return visible(value)
    return repr(float(value) + 0.0).removesuffix(".0")


def declared(tag: str, name: str, is_number: bool, *children: Element, **values: str) -> Element:
    """Declares a field or a function that holds numbers, or else text."""
    optype, data_type = ("continuous", "double") if is_number else ("categorical", "string")
    made = element(tag, *children, name=name, optype=optype, dataType=data_type)
    made.attrib |= {key: visible(value) for key, value in values.items()}
    return made


def word(text: str) -> Element:
    return element("Constant", text=text, dataType="string")


def expression(term: Term) -> Element:
    if isinstance(term, Element):
        return term
    if isinstance(term, str):
        return element("FieldRef", field=term)
    return element("Constant", text=_written(term), dataType="double")


def apply(function: str, *arguments: Term) -> Element:
    return element("Apply", *map(expression, arguments), function=function)


def joined(function: str, conditions: Sequence[Element]) -> Element:
    """Joins conditions by `and` or `or`, which engines refuse with a single argument."""
    return conditions[0] if len(conditions) == 1 else apply(function, *conditions)


def case(branches: Sequence[Branch], otherwise: Term | None = None) -> Element:
    """Gives the value of the first branch that holds. Without `otherwise`, it may be missing."""
    rest = [] if otherwise is None else [expression(otherwise)]
    for condition, value in reversed(branches):
        rest = [apply("if", condition, value, *rest)]
    return rest[0]


def if_known(terms: Iterable[Term], value: Term) -> Element:
    """Gives a value that is missing if any of these terms is.

    Engines differ in what a function does with a missing argument, so none is left to decide.
    """
    known = [apply("isNotMissing", term) for term in terms if isinstance(term, str | Element)]
    return case([(joined("and", known), value)]) if known else expression(value)


def lookup(field: str, table: dict[str, str]) -> Element:
    """Gives the text that a table has for a field's value, and is missing for any other."""
    rows = [
        element("row", element("given", text=given), element("meant", text=meant))
        for given, meant in table.items()
    ]
    return element(
        "MapValues",
        element("FieldColumnPair", field=field, column="given"),
        element("InlineTable", *rows),
        outputColumn="meant",
        dataType="string",
    )


def pattern_of(text: str) -> Element:
    """Writes a pattern that matches this text alone, whatever characters it has."""
    signs = (sign if sign.isalnum() else f"\\x{{{ord(sign):x}}}" for sign in text)
    return word(f"^{''.join(signs)}$")


def one_of(field: str, levels: list[str]) -> Element:
    """Writes the predicate that a field holds one of these levels."""
    # Engines differ in how they read quotes, backslashes and runs of spaces in an Array.
    if len(levels) > 1 and not any(re.search(r'["\\]|\s\s', level) for level in levels):
        listed = " ".join(f'"{level}"' for level in levels)
        array = element("Array", text=listed, n=len(levels), type="string")
        return element("SimpleSetPredicate", array, field=field, booleanOperator="isIn")
    return compound("or", [compared(field, "equal", level) for level in levels])


def compared(field: str, operator: str, value: str | float) -> Element:
    return element("SimplePredicate", field=field, operator=operator, value=value)


def compound(operator: str, predicates: list[Element]) -> Element:
    if len(predicates) == 1:
        return predicates[0]
    return element("CompoundPredicate", *predicates, booleanOperator=operator)


def document(root: Element) -> str:
    """Writes the whole file, indented for a reader."""
    body = _CONSTANT.sub(_in_one_piece, tostring(_laid_out(root, ""), "unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{body}\n'


def _in_one_piece(constant: re.Match[str]) -> str:
    """Writes a constant's text as CDATA, which a parser hands over whole.

    Other text is cut at each entity and wherever the parser's buffer ends. PMML4S keeps only the
    last piece, so it would read 100 as 0 without a word.
    """
    text = unescape(constant["text"]).replace("]]>", "]]]]><![CDATA[>")
    return f"{constant['tag']}<![CDATA[{text}]]>"


def _laid_out(node: Element, indent: str) -> Element:
    """Gives an indented copy, since one expression may stand in several places."""
    copy = Element(node.tag, node.attrib)
    if not len(node) or len(indent) + len(tostring(node, "unicode")) <= _WIDTH:
        copy.text = node.text
        copy.extend(node)
        return copy
    inner = f"{indent}  "
    copy.text = f"\n{inner}"
    for child in node:
        copy.append(_laid_out(child, inner))
        copy[-1].tail = f"\n{inner}"
    copy[-1].tail = f"\n{indent}"
    return copy


class Fields:
    """Collects the derived fields, each under a name that no column and no other field has."""

    def __init__(self, columns: Iterable[str]) -> None:
        self.taken = set(columns)
        self.derived: list[Element] = []

    def add(self, wanted: str, value: Term, is_number: bool = True) -> str:
        """Adds a field, and returns its name."""
        name = free_name(wanted, self.taken)
        self.derived.append(declared("DerivedField", name, is_number, expression(value)))
        return name
