"""Runs exported queries in MySQL, ClickHouse and Spark, and serves a model through Spark.

    python benchmarks/dialects.py [mysql] [clickhouse] [spark]

It needs `pip install pymysql chdb pyspark`, Java, and MySQL's `mysqld` on the path. The server is
its own, with no network. The exit code is 1 if a query gives another number than its model.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from lender import open_desk
from scipy.special import expit

import credit_bench
from credit_bench.commands.cli import main as command

Engine = Callable[[str, pd.DataFrame], pd.DataFrame]
_FEW_TREES = {"model": "lightgbm", "params": {"n_estimators": 40}}


def loans(seed: int, rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "loan_id": np.arange(rows),
            "product": rng.choice([1, 2, 3, np.nan], rows),
            "rating": rng.choice(["AA", "Aa", "Süd", "O'Brien \\ " + 5 * "and sons "], rows),
            "debt": rng.lognormal(size=rows).round(2),
            "late": rng.choice([0.0, 1, 2, 98], rows),
        }
    )
    risk = frame.isin([2, "Aa", 98]).sum(axis=1) + np.log(frame["debt"]) - 3
    return frame.assign(bad=(rng.random(rows) < expit(risk)).astype(int))


def _cells(rows: pd.DataFrame) -> list[tuple[Any, ...]]:
    return list(rows.astype(object).where(rows.notna(), None).itertuples(index=False, name=None))


def _columns(rows: pd.DataFrame, number: str, text: str) -> str:
    kinds = {name: number if dtype.kind in "if" else text for name, dtype in rows.dtypes.items()}
    return ", ".join(f"`{name}` {kind}" for name, kind in kinds.items())


@contextmanager
def mysql() -> Iterator[Engine]:
    import pymysql

    folder = Path(tempfile.mkdtemp(dir="."), "data").absolute()
    server = [
        "mysqld",
        "--no-defaults",
        f"--datadir={folder}",
        f"--user={os.environ.get('USER', 'root')}",
    ]
    subprocess.run([*server, "--initialize-insecure"], check=True, capture_output=True)
    socket = folder / "socket"
    serving = [*server, "--skip-networking", "--mysqlx=0", f"--socket={socket}"]
    with subprocess.Popen(serving, stderr=subprocess.DEVNULL) as process:
        while not socket.exists() and process.poll() is None:
            time.sleep(0.5)
        cursor = pymysql.connect(unix_socket=str(socket), user="root", charset="utf8mb4").cursor()
        cursor.execute("CREATE DATABASE bank")
        cursor.execute("USE bank")

        def run(query: str, rows: pd.DataFrame) -> pd.DataFrame:
            cursor.execute("DROP TABLE IF EXISTS borrowers")
            cursor.execute(f"CREATE TABLE borrowers ({_columns(rows, 'DOUBLE', 'TEXT')})")
            finite = _cells(rows.replace([np.inf, -np.inf], np.nan))  # it has no infinity
            cursor.executemany(
                f"INSERT INTO borrowers VALUES ({', '.join(['%s'] * rows.shape[1])})", finite
            )
            cursor.execute(query)
            return pd.DataFrame(cursor.fetchall(), columns=[each[0] for each in cursor.description])

        try:
            yield run
        finally:
            process.terminate()


@contextmanager
def clickhouse() -> Iterator[Engine]:
    from chdb.session import Session

    with Session() as session:
        for limit in ("max_query_size", "max_ast_elements", "max_expanded_ast_elements"):
            session.query(f"SET {limit} = 100000000")

        def run(query: str, rows: pd.DataFrame) -> pd.DataFrame:
            rows.to_parquet("rows.parquet")
            session.query("CREATE OR REPLACE VIEW borrowers AS SELECT * FROM file('rows.parquet')")
            return session.query(query, "DataFrame")

        yield run


@contextmanager
def spark() -> Iterator[Engine]:
    from pyspark.sql import SparkSession

    os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    session = (
        SparkSession.builder.master("local[1]").config("spark.ui.enabled", False).getOrCreate()
    )
    session.sparkContext.setLogLevel("OFF")

    def run(query: str, rows: pd.DataFrame) -> pd.DataFrame:
        rows.to_parquet("rows.parquet")
        session.read.parquet("rows.parquet").createOrReplaceTempView("borrowers")
        return session.sql(query).toPandas()

    yield run


def through_a_udf(uri: str, rows: pd.DataFrame) -> pd.Series:
    import mlflow
    from pyspark.sql import SparkSession

    session = SparkSession.getActiveSession()
    answer = mlflow.pyfunc.spark_udf(session, uri, env_manager="local")
    table = session.createDataFrame(rows)
    scored = table.withColumn("answer", answer(*credit_bench.load_model(uri).inputs))
    return scored.select("answer.pd").toPandas()["pd"]


def check(dialect: str, run: Engine, uris: dict[str, str]) -> bool:
    clean = loans(1, 300).drop(columns="bad")
    clean.loc[:2, "debt"] = [np.nan, np.inf, -np.inf]
    tables = {"typed": clean, "as text": clean.assign(debt=clean["debt"].astype("str").fillna(""))}
    is_right = True
    for model, uri in uris.items():
        try:
            command(
                ["export", f"--model={uri}", "--out=model.sql", f"--dialect={dialect}", "--json"]
            )
        except SystemExit as ended:
            assert not ended.code
        query = Path("model.sql").read_text()
        for name, rows in tables.items():
            found = run(query, rows).sort_values("loan_id")["pd"].to_numpy(float)
            gap = np.abs(found - credit_bench.load_model(uri).score(rows)["pd"]).max()
            is_right &= bool(gap < 1e-5)
            print(
                f"{dialect}, {model}, {name}: the largest difference is {gap:.1g}", file=sys.stderr
            )
    try:
        run(query, clean.assign(debt="12 apples"))
    except Exception as error:  # each engine has its own
        print(f"{dialect} refuses a word: {str(error)[:100]}", file=sys.stderr)
        return is_right
    return False


def main() -> None:
    engines = {"mysql": mysql, "clickhouse": clickhouse, "spark": spark}
    with tempfile.TemporaryDirectory() as folder:
        open_desk(folder)
        result = credit_bench.run(
            data=loans(0, 3000),
            target="bad",
            categorical="product",
            special={"late": [98]},
            models=["scorecard", "logit", _FEW_TREES],
            trials=0,
            report={"explain": []},
            quiet=True,
        )
        uris = {
            line.model: f"runs:/{line.run_id}/model" for line in result.leaderboard.itertuples()
        }
        is_right = True
        for dialect in sys.argv[1:] or engines:
            with engines[dialect]() as run, warnings.catch_warnings(action="ignore"):
                is_right &= check(dialect, run, uris)
                if dialect == "spark":
                    rows = loans(2, 50)
                    gap = np.abs(
                        through_a_udf(uris["logit"], rows) - result.score(rows, "logit")["pd"]
                    )
                    print(f"spark_udf: the largest difference is {gap.max():.1g}", file=sys.stderr)
                    is_right &= bool(gap.max() < 1e-9)
    sys.exit(not is_right)


if __name__ == "__main__":
    main()
