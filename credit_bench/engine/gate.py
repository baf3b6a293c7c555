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
    pair = {"challenger": challenger, "champion": champion}
    if challenger.benchmark.facts["classes"] != champion.benchmark.facts["classes"]:
        return {"better": None, "summary": "The two models predict different outcomes. Use another --name, or --force."}
    tables, source = ({} if path else _shared_holdout(challenger, champion)), "the holdouts of both"
    if not tables and (table := _open(challenger.benchmark, path)):
        tables, source = _unseen(reader, pair, table, asked_for=bool(path)), f"data {table.sha256[:12]}"
    rows = tables.get("challenger", pd.DataFrame({"y": [], "firm": []}))
    if (rows.groupby("y")["firm"].nunique() >= _FEWEST_FIRMS).sum() >= 2:
        return _compare(pair, tables) | {"source": source}
    found = f"only {plural(len(rows), 'row')}, with too few defaults," if len(rows) else "no rows"
    advice = "Give new labelled firms or periods with --data."
    return {"better": None, "summary": f"There are {found} that neither model trained on. {advice}"}


def _compare(pair: dict[str, Contender], tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    outcome, y = pair["challenger"].benchmark.outcome, tables["challenger"]["y"].to_numpy()
    for role, each in pair.items():  # grade weights come from each model's development predictions
        tables[role] = pd.concat([tables[role], each.table.query(f"fold != {HOLDOUT}")], ignore_index=True)
    draws = bootstrap(outcome, tables, "holdout", outcome.experiment.validation.bootstrap)
    ours, theirs = (draws[role][outcome.tuned] for role in pair)
    gap, metric = paired(ours, theirs), outcome.metrics[outcome.tuned]
    summary = (
        f"On {plural(len(y), 'row')} that neither trained on, with {outcome.describe(y)}, the challenger's "
        f"{metric.label} is {metric.show(ours[0])} and the champion's {metric.show(theirs[0])}. The difference has "
        f"the 95% interval {metric.show(gap['low'])} to {metric.show(gap['high'])}."
    )
    better = bool(metric.sign * gap["low"] > 0 and metric.sign * gap["high"] > 0)
    facts = {"metric": outcome.tuned, "challenger": ours[0], "champion": theirs[0], "rows": len(y)}
    return plain({"better": better, "summary": summary, **facts, **gap})


def _shared_holdout(challenger: Contender, champion: Contender) -> dict[str, pd.DataFrame]:
    """Two benchmarks of one table, with the same firms, have their answers stored."""

    def source(benchmark: Benchmark) -> tuple[object, ...]:
        return benchmark.facts["data_sha256"], benchmark.experiment.data.sheet, benchmark.facts["roles"].get("group")

    if source(challenger.benchmark) != source(champion.benchmark):
        return {}
    ours, theirs = (each.table.query(f"fold == {HOLDOUT}") for each in (challenger, champion))
    ours, theirs = ours[ours["row"].isin(theirs["row"])], theirs[theirs["row"].isin(ours["row"])]
    roles = {name: ours[name].to_numpy() for name in ("y", "firm", "amount")}
    return {"challenger": ours, "champion": theirs.assign(**roles)}


def _open(benchmark: Benchmark, path: str | None) -> Table | None:
    """The file given, or else the challenger's own, if it is still as it was."""
    data = benchmark.experiment.data
    if path:
        alike = Path(path).suffix == Path(data.path or "").suffix  # then it is probably written alike too
        inferred = dict.fromkeys(() if alike else ("sheet", "separator", "decimal", "encoding", "header"))
        return open_table(data.model_copy(update={"path": path, "simulate": None} | inferred))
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
