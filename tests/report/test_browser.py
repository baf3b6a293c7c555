"""The report and the leaderboard in Chromium, from disk and inside the MLflow UI."""

import re
import subprocess

import pytest
from helpers import COMMAND, UNEXPLAINED, ask, panel, rated, started, wait_for

import credit_bench

pytestmark = pytest.mark.slow
MARKUP = "</script><img src=x onerror=\"document.title='run'\">"


@pytest.fixture(scope="module")
def result(desk):
    firms = (
        panel(900)
        .rename(columns={"leverage": MARKUP})
        .replace({"sector": {"Retail": "<b>Retail</b>"}})
    )
    models = ["logit", "lightgbm", {"model": "scorecard", "name": "<a href='x'>card</a>"}]
    return credit_bench.run(
        data=firms,
        name="markup",
        target="default",
        group="firm_id",
        amount="exposure",
        time="year",
        segment="sector",
        models=models,
        trials=0,
        validation={"folds": 3, "bootstrap": 100},
    )


@pytest.fixture(scope="module")
def link(result):
    """What `ui` prints, while its server runs."""
    with started([*COMMAND, "ui", result.run_id, "--port=0"], stdout=subprocess.PIPE) as ui:
        yield ui.stdout.readline().strip()


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport={"width": 1900, "height": 1000})
    page.set_default_timeout(120_000)  # in milliseconds; other tests share the cores
    page.errors, page.addresses = [], []

    def keep(message):  # MLflow's own pages probe for features that a small server lacks
        if message.type == "error" and "-api/" not in message.location["url"]:
            page.errors.append((message.text, message.location["url"]))

    page.on("console", keep)
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("request", lambda request: page.addresses.append(request.url))
    page.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
    yield page
    page.close()


def slider_moves_the_numbers(scope):
    cells = scope.locator(".slider td")
    scope.locator(".slider td:not(:empty)").first.wait_for(timeout=90_000)
    before = cells.all_inner_texts()
    scope.locator(".slider input").fill("20")
    return all(old != new for old, new in zip(before, cells.all_inner_texts(), strict=True))


def test_the_report_from_disk(desk, result, page):
    result.report(path := desk.folder / "report.html")
    page.goto(path.as_uri())
    assert slider_moves_the_numbers(page)
    assert (
        page.locator(".chart").count()
        == page.locator(".chart .main-svg:first-child").count()
        == len(result.charts)
        > 15
    )
    assert page.locator("img, a[href='x'], .chart a").count() == 0 and page.title() != "run"
    assert MARKUP in page.inner_text("body") and "<b>Retail</b>" in page.inner_text("body")
    assert "<a href='x'>card</a>" in page.locator("#roc .legend").text_content()
    assert (page.errors, page.addresses) == ([], [path.as_uri()])


def test_the_report_of_grades(desk, page):
    credit_bench.run(
        data=rated(), target="rating", grades=True, models=["lda"], report=UNEXPLAINED
    ).report(path := desk.folder / "grades.html")
    page.goto(path.as_uri())
    assert slider_moves_the_numbers(page) and page.errors == []


def test_the_link_opens_on_a_sorted_leaderboard_and_the_report_works_inside(result, link, page):
    assert link.startswith("http://127.0.0.1:")
    quick = {"models": ["lda"], "report": UNEXPLAINED}
    credit_bench.run(data=panel(200), name="markup", target="default", **quick)
    page.goto(link)
    figures = page.locator("[col-id*='cv_auc'][role=gridcell]")
    figures.nth(2).wait_for()
    page.reload()
    figures.nth(2).wait_for()
    page.get_by_role("link", name="lightgbm", exact=True).first.click()
    page.get_by_text("About this run").wait_for()
    page.go_back()
    figures.nth(2).wait_for()
    heads = " ".join(page.locator(".ag-header-cell").all_inner_texts())
    assert all(
        f"cv_{key}" in heads for key in ("auc", "h_measure", "brier", "ks", "lgd", "savings")
    )
    assert "recommended" in heads and "tied_with_leader" in heads
    cells = sorted(
        page.locator("[col-id*='cv_auc'][role=gridcell]").all(),
        key=lambda cell: cell.bounding_box()["y"],
    )
    stored = [line["cv_auc"] for line in ask("leaderboard", result.run_id)["leaderboard"]]
    assert [float(cell.inner_text().rstrip(".…")) for cell in cells] == pytest.approx(
        stored, abs=1e-3
    )
    page.goto(f"{link.split('?')[0]}/{result.run_id}/artifacts/report.html")
    assert slider_moves_the_numbers(page.frame_locator("iframe"))
    assert page.errors == []
    assert all(
        address.startswith(("http://127.0.0.1", "blob:", "data:")) for address in page.addresses
    )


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


def test_a_phone_can_scroll_the_report_and_its_legend_works(desk, result, browser):
    result.report(path := desk.folder / "phone.html")
    phone = browser.new_page(viewport={"width": 390, "height": 800}, has_touch=True, is_mobile=True)
    phone.goto(path.as_uri())
    assert phone.evaluate("document.documentElement.scrollWidth") <= 390
    chart = phone.locator("#leaderboard")
    chart.scroll_into_view_if_needed()
    box, before = chart.bounding_box(), phone.evaluate("scrollY")
    touch, middle = phone.context.new_cdp_session(phone), box["y"] + box["height"] / 2
    for step, kind in enumerate(["touchStart", *["touchMove"] * 10, "touchEnd"]):
        fingers = [] if kind == "touchEnd" else [{"x": 250, "y": middle - 15 * step}]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        phone.wait_for_timeout(50)
    assert phone.evaluate("scrollY") > before + 50
    drawn = chart.locator(".scatterlayer .trace").count()
    chart.locator(".legendtoggle").first.click()
    wait_for(lambda: chart.locator(".scatterlayer .trace").count() < drawn - 1, seconds=20)
    assert not re.search(r" --[a-z]", " ".join(phone.locator("section").all_text_contents()[:-1]))
