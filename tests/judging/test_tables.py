"""One table of values, as each renderer writes it."""

import io

import openpyxl
from rich.console import Console

from credit_bench.judging.measures import MONEY, P_VALUE, shown
from credit_bench.report.blocks import LIGHT, Column, Section, Table, Text, titled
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


def test_a_workbook_keeps_all_of_a_long_paragraph_in_rows_that_excel_can_show():
    paragraph = " ".join(f"word{number}" for number in range(6000))
    content = as_workbook("Report", [Section("Notes", [Text(paragraph)])])
    cells = [cell.value for cell in openpyxl.load_workbook(io.BytesIO(content)).active["A"]][3:]
    assert " ".join(cells) == paragraph and max(map(len, cells)) <= 2000


def test_latex_keeps_latin_letters():
    latex = as_latex(Table(titled(), [Column("Name")], [["Großbank Łódź crédit"]]))
    assert r"{Gro\ss{}bank \L{}\'{o}d\'{z} cr\'{e}dit}" in latex


def test_a_figure_has_no_power_of_ten():
    texts = [shown(value, ".4g") for value in (11172.3, -0.00001234, 999.96, 0.83333)]
    assert texts == ["11,172", "-0.00001234", "1000", "0.8333"]
