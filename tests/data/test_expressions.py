import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from credit_bench import InputError
from credit_bench.data.expressions import Expression

COLUMNS = {"a": np.array([1.0, 4, np.nan]), "net debt": np.array([2.0, 0, 1])}


def value(text, tolerance=0.0):
    return Expression(text, COLUMNS).values(COLUMNS, 3, tolerance)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a / `net debt`", [0.5, np.nan, np.nan]),
        ("-a + 2 * (a - 1)", [-1, 2, np.nan]),
        ("a <= `net debt`", [1, 0, np.nan]),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(np.array(expected), nan_ok=True)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "a.real",
        "[a for a in a]",
        "open('x')",
        "lambda: 1",
        "(" * 500 + "a" + ")" * 500,
        "b",
    ],
)
def test_code_is_refused(text):
    with pytest.raises(InputError):
        value(text)


@given(
    st.text(max_size=20)
    | st.lists(
        st.sampled_from([*"a+-*/()<>=,9 `", "**", "and", "abs", "1e999", "`net debt`"]), max_size=12
    ).map("".join)
)
def test_any_text_gives_a_value_or_a_clear_error(text):
    with contextlib.suppress(InputError):
        assert value(text).shape == (3,) and not np.isinf(value(text)).any()
