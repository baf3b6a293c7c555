"""The comment that opens an exported query: what it is, and what it needs."""

from credit_bench import __version__
from credit_bench.data.schema import Variable
from credit_bench.export.sql import Sql, comment
from credit_bench.scoring.scorer import Scorer


def header(
    scorer: Scorer, dialect: str, table: str, ids: list[str], test_file: str, test_sha256: str
) -> str:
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
        *(f'"{variable.name}": {_content(variable)}' for variable in scorer.schema.inputs),
        "",
    ]
    return "\n".join(comment(line).rstrip() for line in lines) + "\n"


def _content(variable: Variable) -> str:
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
