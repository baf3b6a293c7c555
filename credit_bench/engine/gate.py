"""Whether a challenger beats the champion, on firms or periods that neither trained on."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import Features
from credit_bench.data.chunk import Chunk
from credit_bench.data.dataset import open_table
from credit_bench.data.schema import Conformer
from credit_bench.data.table import Table
from credit_bench.errors import InputError, plural
from credit_bench.tracking.reader import Reader
from credit_bench.validation.benchmark import Benchmark, plain
from credit_bench.validation.bootstrap import bootstrap
from credit_bench.validation.exposure import unseen_rows
from credit_bench.validation.scorer import Scorer
from credit_bench.validation.splits import HOLDOUT
from credit_bench.validation.standings import paired

_FEWEST_FIRMS = 5  # in each of two classes; under that a bootstrap interval means nothing
_NOT_NEEDED: dict[str, Any] = {
    **dict.fromkeys(("holdout_column", "incumbent", "stratify", "segment")),
    **{key: [] for key in ("only", "drop", "keep")},
    "labels": {},
}


@dataclass
class Contender:
    benchmark: Benchmark
    name: str

    @property
    def table(self) -> pd.DataFrame:
        return self.benchmark.table(self.name)


def judge(reader: Reader, challenger: Contender, champion: Contender, path: str | None) -> dict[str, Any]:
    """The comparison. Its `better` is None where there are no rows to judge on."""
    outcome, pair = challenger.benchmark.outcome, {"challenger": challenger, "champion": champion}
    if (outcome.kind, outcome.classes) != (champion.benchmark.outcome.kind, champion.benchmark.outcome.classes):
        return {"better": None, "summary": "The two models predict different outcomes. Use another --name, or --force."}
    tables, source = ({} if path else _shared_holdout(pair)), "the holdouts of both"
    if not tables and (table := _open(challenger.benchmark, path)):
        tables, source = _unseen(reader, pair, table, asked_for=bool(path)), f"data {table.sha256[:12]}"
    rows = tables.get("challenger", pd.DataFrame({"y": [], "firm": []}))
    if (rows.groupby("y")["firm"].nunique() >= _FEWEST_FIRMS).sum() < 2:
        found = (
            f"The {plural(len(rows), 'row')} that neither model trained on have too few defaults"
            if len(rows)
            else "There are no rows that neither model trained on"
        )
        return {
            "better": None,
            "summary": f"{found}, so they cannot be compared. Give new labelled firms or periods with --data.",
        }
    for role, each in pair.items():  # grade weights come from each model's development predictions
        tables[role] = pd.concat([tables[role], each.table.query(f"fold != {HOLDOUT}")], ignore_index=True)
    draws = bootstrap(outcome, tables, "holdout", outcome.experiment.validation.bootstrap)
    ours, theirs, metric = (
        draws["challenger"][outcome.tuned],
        draws["champion"][outcome.tuned],
        outcome.metrics[outcome.tuned],
    )
    gap = paired(ours, theirs)
    summary = (
        f"On {plural(len(rows), 'row')} that neither trained on, with {outcome.describe(rows['y'].to_numpy())}, the "
        f"challenger's {metric.label} is {metric.show(ours[0])} and the champion's {metric.show(theirs[0])}. The "
        f"difference has the 95% interval {metric.show(gap['low'])} to {metric.show(gap['high'])}."
    )
    better = bool(metric.sign * gap["low"] > 0 and metric.sign * gap["high"] > 0)
    facts = {"metric": outcome.tuned, "challenger": ours[0], "champion": theirs[0], "rows": len(rows), "source": source}
    return plain({"better": better, "summary": summary, **facts, **gap})


def _shared_holdout(pair: dict[str, Contender]) -> dict[str, pd.DataFrame]:
    """Two benchmarks of one file have their answers stored."""
    if (
        len(
            {
                (
                    each.benchmark.facts["data_sha256"],
                    each.benchmark.experiment.data.sheet,
                    each.benchmark.facts["roles"].get("group"),
                )
                for each in pair.values()
            }
        )
        > 1
    ):
        return {}
    ours, theirs = (each.table.query(f"fold == {HOLDOUT}") for each in pair.values())
    ours, theirs = ours[ours["row"].isin(theirs["row"])], theirs[theirs["row"].isin(ours["row"])]
    roles = {name: ours[name].to_numpy() for name in ("y", "firm", "amount")}
    return {"challenger": ours, "champion": theirs.assign(**roles)}


def _open(benchmark: Benchmark, path: str | None) -> Table | None:
    """The file given, or else the challenger's own, if it is still as it was."""
    data = benchmark.experiment.data
    if path:
        written = dict.fromkeys(("sheet", "separator", "decimal", "encoding", "header", "simulate"))
        return open_table(
            data.model_copy(
                update={"path": path}
                | ({} if data.path and Path(path).suffix == Path(data.path).suffix else written)
                | {"simulate": None}
            )
        )
    if not (data.simulate or (data.path and Path(data.path).is_file())):
        return None
    table = open_table(data)
    return table if table.sha256 == benchmark.facts["data_sha256"] else None


def _unseen(reader: Reader, pair: dict[str, Contender], table: Table, asked_for: bool) -> dict[str, pd.DataFrame]:
    benchmark = pair["challenger"].benchmark
    experiment = benchmark.experiment.model_copy(
        update={"data": benchmark.experiment.data.model_copy(update=_NOT_NEEDED)}
    )
    experiment.features = Features(rules=experiment.features.rules, tolerance=experiment.features.tolerance)
    rows = type(benchmark.outcome)(experiment, benchmark.outcome.classes).labelled(table).rows
    frame, unseen, evidence = table.frame.iloc[rows["row"]], np.ones(len(rows), bool), {}
    for role, each in pair.items():
        scorer = Scorer(reader.model_of(each.benchmark, each.name))
        try:
            x = Conformer(scorer.schema).matrix(Chunk(frame))
            unseen &= unseen_rows(reader.trained_on(each.benchmark), each.benchmark.facts["roles"], frame, x, rows)
        except InputError:
            if asked_for:
                raise
            return {}  # the challenger's file lacks what the champion reads
        evidence[role] = scorer.policy.evidence(scorer.score(x))
    labelled = rows[["row", "y", "firm", "amount"]].assign(repeat=0, fold=HOLDOUT)
    return {role: labelled.join(found)[unseen] for role, found in evidence.items()}
