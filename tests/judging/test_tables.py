"""One table of values, as each renderer writes it."""

import io

import openpyxl
from rich.console import Console

from credit_bench.judging.measures import MONEY, P_VALUE
from credit_bench.report.blocks import LIGHT, Column, Section, Table, titled
from credit_bench.report.page import page
from credit_bench.report.tables import as_latex, as_workbook, for_notebook, for_terminal

TABLE = Table(
    titled("Models"),
    [
        Column("Model", key="model"),
        Column("AUC", ".3f", "auc", "beside", best=1),
        Column("Lost", MONEY, "lost"),
        Column("p", P_VALUE, "p"),
        Column("Light", LIGHT, "light"),
    ],
    [
        {"model": "=1+1 <b>&", "auc": 0.81234, "auc_low": 0.79, "auc_high": 0.83, "lost": 1234567}
        | {"p": 0.0002, "light": "red"},
        {"model": "0.50", "auc": 0.7, "lost": None, "p": 0.25, "light": "none"},
    ],
)
TEXTS = [
    ["=1+1 <b>&", "0.812 (0.790 to 0.830)", "1.2m", "<0.001", "red"],
    ["0.50", "0.700", "n/a", "0.250", "not tested"],
]


def test_the_terminal_and_a_notebook_show_the_same_cells():
    assert for_notebook(TABLE).to_numpy().tolist() == TEXTS
    console = Console(width=100, file=io.StringIO())
    console.print(for_terminal(TABLE, 100))
    _, *lines = console.file.getvalue().splitlines()
    assert [line.split() for line in lines] == [" ".join(row).split() for row in TEXTS]


def test_a_workbook_holds_whole_numbers_and_keeps_words_as_words():
    content = as_workbook("Report", [Section("Results", [TABLE])])
    sheet = openpyxl.load_workbook(io.BytesIO(content)).worksheets[1]
    head, first, second = ([cell.value for cell in sheet[line]] for line in (3, 4, 5))
    assert head == ["Model", "AUC", "Lost", "p", "Light", "AUC, from", "AUC, to"]
    assert first == ["=1+1 <b>&", 0.81234, 1234567, 0.0002, "red", 0.79, 0.83]
    assert second == ["0.50", 0.7, "n/a", 0.25, "not tested", "n/a", "n/a"]
    assert (sheet["A4"].data_type, sheet["B4"].number_format) == ("s", "#,##0.000")


def test_a_page_and_latex_escape_what_users_wrote():
    html = page("Report", "", [Section("Results", [TABLE])])
    assert "<td>=1+1 &lt;b&gt;&amp;</td>" in html and '<span class="red">red</span>' in html
    latex = as_latex(
        Table(TABLE.words, [TABLE.columns[0], TABLE.columns[1]._replace(interval="")], TABLE.rows)
    )
    assert r"{=1+1 \textless{}b\textgreater{}\&} & \textbf{0.812} \\" in latex
    assert r"{0.50} & {0.700} \\" in latex
