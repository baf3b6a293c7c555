"""The modeller's notes keep their structure, and their words stay text."""

from credit_bench.report.blocks import without_tips
from credit_bench.report.own_notes import blocks_of_notes

NOTES = """# Purpose
For **small** firms,
with a*b*c in C:\\models\\_new and <b>tags</b> &amp; ![a](http://x/y.png).

1. First
2. Second
   - within

| Limit | Since |
| --- | --- |
| =1+1 | 2020 |

```
x  = 1
```
"""


def test_headings_paragraphs_lists_tables_and_code():
    heading, paragraph, listed, table, code = blocks_of_notes(NOTES)
    assert (heading.text, heading.style) == ("Purpose", "heading")
    assert paragraph.text == (
        "For small firms,\nwith a*b*c in C:\\models\\_new and <b>tags</b> &amp; ![a](http://x/y.png)."
    )
    assert listed.text.splitlines() == ["1. First", "2. Second", "\u2003• within"]
    assert ([column.head for column in table.columns], table.texts()) == (
        ["Limit", "Since"],
        [["=1+1", "2020"]],
    )
    assert (code.text, code.style) == ("x  = 1", "code")


def test_a_formula_keeps_its_stars():
    (paragraph,) = blocks_of_notes("**Size** is x**2 + y**2, (a+b)**2 - c**(1/2) or 2 ** n ** m.")
    assert paragraph.text == "Size is x**2 + y**2, (a+b)**2 - c**(1/2) or 2 ** n ** m."


def test_a_bar_in_a_cell_loses_nothing():
    head = "| Rule | Why |\n| --- | --- |\n"
    (escaped,) = blocks_of_notes(head + r"| a \| b | either |")
    assert escaped.texts() == [["a | b", "either"]]
    (bare,) = blocks_of_notes(head + "| P(bad | late) | a chance |")
    assert bare.text == head + "| P(bad | late) | a chance |"


def test_a_page_leaves_out_the_asides_on_flags_and_no_others():
    message = (
        "Twins (12%) stay together (change that with --group none). It is UTF-16 (--encoding)."
    )
    assert without_tips(message) == "Twins (12%) stay together. It is UTF-16."
