"""The report in Chromium, opened from disk."""

import re

import pytest
from helpers import UNEXPLAINED, panel, rated, wait_for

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
