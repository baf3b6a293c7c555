"""What a report says about a stored version: its calibrations, promotions and back-tests."""

import html
import re
from datetime import UTC, datetime

from credit_bench.comparison.benchmark import Benchmark
from credit_bench.errors import InputError
from credit_bench.outcomes.default_flag.policy import LendingPolicy
from credit_bench.rating import wording
from credit_bench.rating.records import Rating
from credit_bench.records import Details
from credit_bench.report.blocks import Block, Cell, Section, Table, Text, titled, without_tips
from credit_bench.scoring.scorer import StoredModel
from credit_bench.tracking.backtests import backtests_of_run, versions_of_run
from credit_bench.tracking.derived import RATING
from credit_bench.tracking.descriptions import whole_record
from credit_bench.tracking.flavour import download_model
from credit_bench.tracking.reader import Reader

_LINKS = re.compile(r"(?: See| and|) \[[^\]]*\]\(#[^)]*\)\.?")  # to MLflow's own pages


def version_and_ancestors(reader: Reader, uri: str) -> list[StoredModel]:
    """The version first, and last the model that a benchmark has stored."""
    models = [download_model(uri)]
    while (lineage := models[-1].description.lineage) and reader.has_run(
        lineage.parent_run_id or ""
    ):
        models.append(download_model(f"runs:/{lineage.parent_run_id}/model"))
    return models


def source_of(reader: Reader, model: StoredModel) -> tuple[Benchmark, str]:
    source = reader.source_of(model.run_id)
    if source is None:
        raise InputError(
            "The model's benchmark is not in this MLflow store, and a report rests on it. Set "
            "MLFLOW_TRACKING_URI to its store."
        )
    return source


def as_the_version(reader: Reader, benchmark: Benchmark, models: list[StoredModel]) -> list[Block]:
    """Puts the version's own level, scale and fit into its benchmark, and says what that means."""
    description = models[0].description
    result = benchmark.results[benchmark.subject]
    told = []
    for model in models:
        if model.description.lineage and model.description.lineage.change == "refitted":
            with reader.store.guard():
                own = Details.model_validate(reader.store.get(str(model.run_id), "details.json"))
            result.details.update(table=own.table, scorecard=own.scorecard, params=own.params)
            told.append(
                "This version was fitted again on all labelled rows. Its coefficients or points "
                "are its own. All figures and explanations are its parent's."
            )
    policy = description.policy
    is_calibrated = description.lineage and description.lineage.change == "calibrated"
    if is_calibrated and not isinstance(policy, LendingPolicy):
        told.append(
            "This version has a new level. The figures below that section are the benchmark's, at "
            "the level that the model was fitted with."
        )
    elif is_calibrated and isinstance(policy, LendingPolicy):
        predictions = result.predictions.drop(columns="sample_pd", errors="ignore")
        result.predictions = predictions.assign(pd=policy.at_level(predictions["pd"].to_numpy()))
        benchmark.experiment.validation.master_scale = policy.scale
        result.details.checks = benchmark.outcome.checks(benchmark.table(result.name))
        if result.details.scorecard:
            result.details.scorecard.offset += policy.level_shift
        told.append(
            f"The tests of {result.name} under Calibration, and its cut-offs, are at this "
            "version's level and on its scale, on the benchmark's rows. Those rows may have "
            "another default rate than the level was set to. The leaderboard is the benchmark's."
        )
    return [Text(each, "note") for each in told]


def version_sections(reader: Reader, models: list[StoredModel]) -> list[Section]:
    rating: list[Block] = []
    lineage = models[0].description.lineage
    if lineage and lineage.change == "calibrated":
        with reader.store.guard():
            found = Rating.model_validate(reader.store.get(str(models[0].run_id), RATING))
        tables = wording.tables(found)[::-1]
        for before in tables[1:]:
            before.folded = True
        faults = [Text(each, "warning") for each in wording.faults(found)]
        rating = [Text(wording.summary(found)), *faults, *tables]
    return [Section("Level and scale", rating), Section("History", _history(reader, models))]


def _history(reader: Reader, models: list[StoredModel]) -> list[Block]:
    blocks: list[Block] = []
    tests = []
    for model in reversed(models):
        versions = versions_of_run(reader.store, str(model.run_id))
        names = [f"{version.name}, version {version.version}" for version in versions]
        for name, version in zip(names, versions, strict=True):
            paragraphs = [_LINKS.sub("", each) for each in whole_record(version)]
            blocks.append(Text(name, "heading"))
            blocks += [Text(without_tips(html.unescape(each))) for each in paragraphs if each]
        for run in backtests_of_run(reader.store, str(model.run_id)):
            tags = run.data.tags
            day = f"{datetime.fromtimestamp(run.info.start_time / 1000, UTC):%Y-%m-%d}"
            light = Cell(tags["light"], tags["light"])
            tests.append(
                [
                    day,
                    "; ".join(names),
                    light,
                    tags.get("advice", ""),
                    tags["data_sha256"][:12],
                    run.info.run_id,
                ]
            )
    head = ["Date", "Version", "Light", "Advice", "Data's SHA-256", "MLflow run"]
    if tests:
        return [*blocks, Table(titled("Back-tests"), head, tests, left=len(head))]
    return [*blocks, Text("No back-test of it is logged.")]
