"""Reports, opened in a real browser."""

import shutil
import tomllib
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

import tandemq as tq

NAME = '</title></pre><script>document.title="hacked"</script><img src="x.png"> $\\x{$'
CLASS = "<i>$\\x{$"


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def opened(browser):
    """Open report.html. Any request, failed rule or script error fails the test."""
    complaints = []

    def opened(width):
        page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
        address = Path("report.html").resolve().as_uri()
        page.on("request", lambda one: one.url == address or complaints.append(one.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.goto(address)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        return page

    yield opened
    assert not complaints


def pictures(page):
    return page.evaluate("[...document.images].map(image => image.alt)")


def test_a_validation_leads_with_its_verdict_and_holds_table_plots_and_scenario(run, opened):
    run("validate parcels --horizon 30000 --report report.html")
    for width in (1200, 375):
        page = opened(width)
        assert "agree" in page.locator("h1 + .lead").inner_text()
        assert pictures(page) == ["Each estimate against its exact value", "Warm-up"]
        assert page.locator("tbody tr").count() == 30  # with time_to_done, which is only simulated
        assert "0.340837" in page.locator("tr", has_text="profit").inner_text()
        shown = tomllib.loads(page.locator("pre").inner_text())
        assert tq.Scenario(**shown) == tq.example("parcels")


def test_a_day_is_plotted_by_the_hour(run, opened):
    day = "--warmup 0 --horizon 1440 --replications 50 --bins 60"
    run(f"simulate food_delivery {day} --distributions --report report.html")
    page = opened(375)
    assert pictures(page) == ["Bin by bin", "Distributions"]
    page.get_by_text("Each bin").click()
    assert page.locator("details[open] tbody tr").count() == 24


def test_users_text_stays_text_and_a_doubt_stands_at_the_top(opened):
    scenario = tq.load("mm1.toml").replace({"name": NAME, "classes": [{"name": CLASS, "share": 1}]})
    with pytest.warns(tq.DoubtWarning):
        result = tq.validate(scenario, {f"stage1_wait[{CLASS}]": 1}, horizon=30, warmup=30)
    result.save("report.html")
    page = opened(375)
    assert page.title().startswith(NAME) and page.locator("h1").inner_text().startswith(NAME)
    assert page.locator("script, i").count() == 0
    assert page.locator(".lead + .doubt").is_visible()
    assert tq.Scenario(**tomllib.loads(page.locator("pre").inner_text())) == scenario
