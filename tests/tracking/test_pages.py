"""MLflow's own pages in Chromium, under `credit-bench ui` and under a plain `mlflow server`."""

import json
import subprocess
from pathlib import Path

import pytest
import yaml
from helpers import (
    COMMAND,
    ROLES,
    UNEXPLAINED,
    ask,
    free_port,
    mlflow_server,
    panel,
    started,
    wait_for,
)

import credit_bench

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
MARKUP = "<a href='x'>card</a>"
# MLflow would cut these alike, and its keys cannot hold the last two.
DATA_SETS = ["taiwanese-firms", "taiwanese-cards", "WOMEN (MW)", "WOMEN [MW]"]


@pytest.fixture(scope="module")
def suite(desk):
    benchmarks = []
    for seed, name in enumerate(DATA_SETS):
        panel(200, seed).to_csv(f"book-{seed}.csv", index=False)
        benchmarks.append({"name": name, "data": {"path": f"book-{seed}.csv", **ROLES}})
    keys = {"name": "paper", "benchmarks": benchmarks, "models": ["logit", "lda"]}
    keys |= {"tuning": {"trials": 0}, "validation": {"folds": 2, "bootstrap": 100}}
    Path("suite.yaml").write_text(yaml.safe_dump(keys))
    return ask("suite", "suite.yaml")


@pytest.fixture(scope="module")
def result(desk):
    """The later of two benchmarks in one experiment."""
    settings = {"name": "loans", "trials": 0, "quiet": True, "report": UNEXPLAINED}
    settings["validation"] = {"folds": 2, "bootstrap": 100}
    credit_bench.run(data=panel(200), **ROLES, models=["lda"], **settings)
    models = ["logit", "lightgbm", {"model": "scorecard", "name": MARKUP}]
    panel(900).to_csv("loans.csv", index=False)
    return credit_bench.run(data="loans.csv", **ROLES, models=models, **settings)


@pytest.fixture(scope="module")
def link(result):
    """What `ui` prints, while its server runs."""
    with started([*COMMAND, "ui", result.run_id, "--port=0"], stdout=subprocess.PIPE) as ui:
        yield ui.stdout.readline().strip()


@pytest.fixture(scope="module")
def plain_server(desk):
    port = free_port()
    with mlflow_server(desk.folder, port):
        yield f"http://127.0.0.1:{port}/"


@pytest.fixture(scope="module")
def our_server(link):
    return link.partition("#")[0]


def follow(page, words):
    """Clicks a link of a description, which MLflow opens in a new tab."""
    with page.context.expect_page() as opened:
        page.get_by_role("link", name=words, exact=True).click()
    return opened.value


def in_order(page, selector, axis):
    """Gives texts as they stand on the screen, since the table keeps them in another order."""
    placed = page.locator(selector).evaluate_all(
        f"cells => cells.map(cell => [cell.getBoundingClientRect().{axis}, cell.innerText.trim()])"
    )
    return [text for _, text in sorted(placed)]


def headings(page):
    return in_order(page, ".ag-header-cell:is([col-id^=metrics], [col-id^=tags])", "x")


def shows(page, models, columns):
    """Waits until the table has these models in this order, and starts with these columns."""

    def is_shown():
        names = in_order(page, ".ag-pinned-left-cols-container a", "y")
        return names == models and headings(page)[: len(columns)] == columns

    return wait_for(is_shown, seconds=40)


def ranked(result):
    return list(result.leaderboard["model"])


COLUMNS = ["rank", "tied_with_leader", "recommended", "cv_auc", "holdout_auc", "holdout_auc_low"]


@pytest.mark.parametrize("server", ["our_server", "plain_server"])
def test_from_the_bare_address_to_the_leaderboard_and_the_report(result, page, server, request):
    page.goto(request.getfixturevalue(server))
    page.get_by_role("link", name="loans", exact=True).click()
    leaderboard = follow(page, "leaderboard")
    assert ("workflowType=genai" in page.url) == (server == "plain_server")
    assert shows(leaderboard, ranked(result), COLUMNS)
    cells = in_order(leaderboard, "[col-id='metrics.`cv_auc`'][role=gridcell]", "y")
    figures = [float(cell.rstrip(".…")) for cell in cells]
    assert figures == pytest.approx(list(result.leaderboard["cv_auc"]), abs=1e-3)

    report = follow(page, "report").frame_locator("iframe")
    cell = report.locator(".slider td:not(:empty)").first
    before = cell.inner_text()
    report.locator(".slider input").fill("20")
    assert cell.inner_text() != before
    assert page.errors == []
    assert all(each.startswith(("http://127.0.0.1", "blob:", "data:")) for each in page.addresses)


def test_back_and_reload_keep_the_columns_and_the_users_sort(result, link, page):
    page.goto(link)
    assert shows(page, ranked(result), COLUMNS)
    page.locator(".ag-header-cell").get_by_text("rank", exact=True).click()
    backwards = ranked(result)[::-1]
    assert shows(page, backwards, COLUMNS)
    page.get_by_role("link", name="lightgbm", exact=True).first.click()
    page.get_by_text("About this run").wait_for()
    for step in (page.go_back, page.reload):
        step()
        assert shows(page, backwards, COLUMNS)
    page.go_back()  # to before the sort
    assert shows(page, ranked(result), COLUMNS) and page.errors == []


def test_from_a_models_run_to_its_benchmark_and_the_recommended_model(result, link, page):
    runs = result.leaderboard.set_index("model")["run_id"]
    page.goto(f"{link.partition('?')[0]}/{runs[MARKUP]}")
    benchmark = follow(page, "the benchmark,")
    benchmark.get_by_text("What was settled").wait_for(state="attached")
    assert benchmark.locator("a[href='x']").count() == 0
    recommended = follow(benchmark, "the recommended model")
    recommended.get_by_text(runs[result.recommended]).first.wait_for()


def test_the_compare_chart_names_the_models(desk, result, suite, our_server, page):
    of_suite = [
        run.info.run_id
        for run in desk.runs()
        if run.data.tags.get("mlflow.parentRunId") == suite["run_id"]
    ]
    compared = [
        (list(result.leaderboard["run_id"]), {"logit", "lightgbm"}),
        (of_suite, {"logit", "lda"}),
    ]
    for runs, models in compared:
        experiments = [desk.client.get_run(runs[0]).info.experiment_id]
        page.goto("about:blank")
        query = f"runs={json.dumps(runs)}&experiments={json.dumps(experiments)}"
        page.goto(f"{our_server}#/compare-runs?{query}")
        ticks = page.locator(".parcoords .tick text")
        ticks.first.wait_for(state="attached")
        assert models <= set(ticks.all_text_contents())


@pytest.mark.parametrize(
    ("name", "model"), [("in-the-file", "logit"), ("on-the-server", "lightgbm")]
)
def test_the_models_tab_links_each_champion(
    desk, result, plain_server, page, monkeypatch, name, model
):
    if name == "on-the-server":
        monkeypatch.setenv("MLFLOW_TRACKING_URI", plain_server)
    ask("promote", result.run_id, "--model", model, "--name", name)
    ask("promote", result.run_id, "--model", model, "--name", name, "--refit")
    ask("calibrate", f"--model=models:/{name}/2", "--long-run-rate=0.05", "--confirm")
    experiment_id = desk.client.get_experiment_by_name("loans").experiment_id
    page.goto(f"{plain_server}#/experiments/{experiment_id}/models?workflowType=machine_learning")
    for version, title in enumerate([model, f"{model}, refitted", f"{model}, calibrated"], 1):
        page.get_by_role("link", name=title, exact=True).first.click()
        page.wait_for_url("**/models/m-*")
        page.locator(f"a[href*='/models/{name}/versions/{version}']").first.wait_for(
            state="attached"
        )
        assert page.get_by_text("Not registered").count() == 0
        page.go_back()


def test_a_suites_data_sets_are_told_apart(suite, our_server, page):
    page.goto(our_server)
    page.get_by_role("link", name="paper", exact=True).click()
    leaderboard = follow(page, "leaderboard")
    keys = ["taiwanese-firms", "taiwanese-cards", "WOMEN _MW_", "WOMEN _MW_ 2"]
    columns = ["mean_rank", *(f"cv_auc {key}" for key in keys)]
    wait_for(lambda: headings(leaderboard)[:5] == columns, seconds=40)
    parts = leaderboard.locator(".ag-header-cell[col-id*='cv_auc'] *")
    assert parts.evaluate_all("parts => parts.every(part => part.scrollWidth <= part.clientWidth)")

    page.get_by_role("link", name="Models", exact=True).click()
    for seed in range(len(DATA_SETS)):
        page.get_by_role("gridcell", name=f"book-{seed}.csv").nth(1).wait_for()


def test_a_champion_that_is_registered_in_the_ui_meets_its_challenger(desk, result, link, page):
    run_id = result.leaderboard.set_index("model")["run_id"]["logit"]
    desk.client.create_registered_model("by-hand")
    page.goto(f"{link.split('?')[0]}/{run_id}/artifacts/model")
    page.get_by_role("button", name="Register model").last.click()
    page.get_by_role("dialog").get_by_role("combobox").click()
    page.keyboard.type("by-hand")
    page.get_by_title("by-hand").last.click()
    page.get_by_role("dialog").get_by_role("button", name="Register").click()
    wait_for(lambda: desk.client.search_model_versions("name = 'by-hand'"))
    desk.client.set_registered_model_alias("by-hand", "champion", "1")
    comparison = result.promote("lightgbm", "by-hand")["comparison"]
    assert comparison["champion_version"] == 1 and comparison["rows"] > 0
    assert credit_bench.load_model("models:/by-hand/1").name == "logit"
