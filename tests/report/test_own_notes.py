"""The modeller's notes keep their structure, and their words stay text."""

from credit_bench.report.overview import blocks_of_notes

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
