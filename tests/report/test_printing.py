"""A page in Chromium: printed from any width, and with legends and hovers that tell the truth."""

import pytest
from helpers import ROLES, panel

import credit_bench

pytestmark = pytest.mark.slow
# The places of all charts and tables, of the boxes that must hold them, and of legends and ticks.
MEASURE = """() => [...document.querySelectorAll(".chart .main-svg:first-child, .scroll > table")]
  .map((each) => {
    const own = each.getBoundingClientRect();
    const box = each.closest("figure, .scroll").getBoundingClientRect();
    const legend = each.parentElement.querySelector(".legend")?.getAttribute("transform");
    const ticks = [...each.querySelectorAll(".xtick text")];
    const angles = ticks.map((tick) => tick.getAttribute("transform"));
    return [Math.round(own.width), Math.round(box.right - own.right), `${legend} ${angles}`];
  })"""


@pytest.fixture(scope="module")
def report(desk):
    credit_bench.run(
        data=panel(900),
        **ROLES,
        models=["scorecard", "logit"],
        trials=0,
        validation={"folds": 15, "bootstrap": 100},  # a table of so many folds is wider than paper
    ).report(path := desk.folder / "report.html")
    return path.as_uri()


def as_printed(browser, report, width):
    page = browser.new_page(viewport={"width": width, "height": 900})
    page.goto(report)
    on_screen = page.evaluate(MEASURE)
    # This runs after the page's own handler, and so sees what goes to the printer.
    page.evaluate(f"addEventListener('beforeprint', () => (window.printed = ({MEASURE})()))")
    page.pdf()
    printed = page.evaluate("window.printed")
    page.evaluate("document.querySelectorAll('details').forEach((each) => (each.open = false))")
    page.wait_for_function(f"widths => `${{({MEASURE})()}}` == `${{widths}}`", arg=on_screen)
    page.close()
    return printed


def test_a_page_prints_alike_from_any_width_and_nothing_covers_its_neighbour(browser, report):
    wide, *narrow = (as_printed(browser, report, width) for width in (1280, 700, 390))
    assert len(wide) > 40 and narrow == [wide, wide]
    assert min(room for _, room, _ in wide) >= -1


def test_a_legend_hides_a_whole_series_and_a_hover_gives_the_value(browser, report):
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    page.goto(report)
    effect = page.locator("[id^=ale_]").first
    assert effect.locator(".scatterlayer .trace").count() == 2  # a line and its band
    effect.locator(".legendtoggle").first.click()
    effect.locator(".scatterlayer .trace").first.wait_for(state="detached")
    page.evaluate("Plotly.Fx.hover('calibration', [{curveNumber: 1, pointNumber: 9}])")
    assert "%, rate " in page.locator("#calibration .hovertext").text_content()
