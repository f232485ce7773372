"""Reports, opened in a real browser with the network off."""

import json
import re
import shutil
import tomllib
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

import tandemq as tq
from tandemq.studies.grid import Grid

sync_api = pytest.importorskip("playwright.sync_api")
expect = sync_api.expect

NAME = '</title></pre></script><script>document.title="hacked"</script><img src="x.png"> $\\x{$'
CLASS = "<i>$\\x{$"
DESK, PHONE = 1200, 375


def exponential(mean):
    return {"kind": "exponential", "mean": mean}


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no Chromium on PATH")
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def opened(browser):
    """Open report.html. Any request, failed rule or script error fails the test."""
    complaints, pages = [], []

    def opened(width):
        size = {"width": width, "height": 800}
        page = browser.new_page(viewport=size, offline=True, has_touch=width == PHONE)
        pages.append(page)
        address = Path("report.html").resolve().as_uri()
        page.on("request", lambda one: one.url == address or complaints.append(one.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error))
        page.goto(address)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert 0 < page.locator(".figures > div").count() <= 6
        return page

    yield opened
    for page in pages:
        page.close()
    assert not complaints


def pictures(page):
    return page.evaluate("[...document.images].map(image => image.alt)")


def figure(page, name):
    return page.locator(f'[data-measure="{name}"] .value').inner_text()


def slot(page, name):
    return page.locator(f'.diagram svg:visible [data-slot="{name}"]').text_content()


def tab_to(page, selector):
    for _ in range(12):
        page.keyboard.press("Tab")
        if page.evaluate("selector => document.activeElement.matches(selector)", selector):
            return
    raise AssertionError(f"Tab never reaches {selector}")


def test_a_validation_leads_with_its_verdict_and_folds_the_rest_except_in_print(run, opened):
    run("validate parcels --horizon 30000 --report report.html")
    for width in (DESK, PHONE):
        page = opened(width)
        assert "agree" in page.locator("h1 + .lead").inner_text()
        assert pictures(page) == ["Each estimate against its exact value", "Warm-up"]
        assert slot(page, "servers2") == "5 vans"
        assert page.locator("tbody tr").count() == 30  # with time_to_done, which is only simulated
        profit = page.locator("tr", has_text="profit")
        assert not profit.is_visible()
        shown = tomllib.loads(page.locator("pre").text_content())
        assert tq.Scenario(**shown) == tq.example("parcels")
    page.emulate_media(media="print")
    assert "0.340837" in profit.inner_text()


def test_a_chart_gives_values_and_intervals_to_pointer_touch_and_keyboard(run_json, opened):
    day = "--warmup 0 --horizon 1440 --replications 50 --bins 60"
    found = run_json(f"simulate food_delivery {day} --distributions --report report.html")
    page = opened(PHONE)
    assert pictures(page) == ["Bin by bin", "Distributions"]
    tab_to(page, ".chart")
    for _ in range(12):
        page.keyboard.press("ArrowRight")
    tip = page.locator(".tip:visible")
    assert tip.inner_text().startswith("From 12:00\nRate of arrivals")
    shown = map(float, re.findall(r"\d\.\d+", tip.inner_text()))
    noon = found["bins"][12]["measures"]["arrival_rate"]
    assert list(shown) == pytest.approx([noon["value"], noon["low"], noon["high"]], abs=0.01)
    ring = page.locator(".spot:visible").bounding_box()
    page.keyboard.press("Escape")
    expect(tip).to_have_count(0)
    page.touchscreen.tap(ring["x"] + 7, ring["y"] + 7)
    expect(tip).to_contain_text("From 12:00")
    page.get_by_text("Each bin").click()
    assert page.locator("details[open] tbody tr").count() == 24

    page = opened(DESK)
    page.locator(".chart").last.hover(position={"x": 5, "y": 5})  # by the first bar
    empty = found["distributions"]["stage1_waiting"][0]
    text = page.locator(".tip:visible").inner_text()
    assert "orders in the cooking queue: 0" in text
    shown = map(float, re.findall(r"\d\.\d+", text))
    assert list(shown) == pytest.approx([empty["value"], empty["low"], empty["high"]], abs=0.002)


@pytest.mark.parametrize("command", ["sweep --measure", "optimize --minimize"])
def test_sliders_show_the_numbers_of_the_json_and_invent_no_point(run_json, opened, command):
    vary = "--vary stage1.servers=0:3 --vary arrivals.rate=0.5,1.5,0.8"
    run_json(f"{command} stage1_waiting mm1.toml {vary} --report report.html")
    found = run_json(f"sweep mm1.toml {vary}")
    points = {tuple(one["set"].values()): one["measures"] for one in found["points"]}
    for width in (DESK, PHONE):
        page = opened(width)
        tab_to(page, "input[type=range][name='stage1.servers']")
        page.keyboard.press("ArrowLeft")
        drawn = page.locator("#slices .curve").last.get_attribute("d")
        page.keyboard.press("ArrowLeft")
        assert page.locator("#slices .curve").last.get_attribute("d") != drawn
        assert (figure(page, "time_in_system"), slot(page, "load1")) == ("2 min", "50% busy")
        page.keyboard.press("Tab")
        page.keyboard.press("ArrowRight")
        waiting = points[1, 0.8]["stage1_waiting"]["value"]
        assert figure(page, "stage1_waiting") == f"{waiting:.3g}" == "3.2"  # ρ² / (1 - ρ)
        assert slot(page, "stage1_waiting") == "3.2 waiting"

        page.keyboard.press("ArrowRight")
        status = page.locator("#what-if [role=status]")
        assert "no steady state" in status.inner_text()
        assert (figure(page, "stage1_waiting"), slot(page, "load1")) == ("–", "")
        assert not page.locator(".here:visible").count()
        tab_to(page, "#nearest")
        page.keyboard.press("Enter")
        waiting = points[2, 1.5]["stage1_waiting"]["value"]
        assert figure(page, "stage1_waiting") == f"{waiting:.3g}"
        assert slot(page, "servers1") == "2 servers"
        page.locator("#slider1").fill("0")
        assert "not a possible system" in status.inner_text()


def test_a_search_says_which_points_it_never_tried(opened):
    vary = {"stage1.servers": "1..40", "arrivals.rate": "0.1..0.9"}
    found = tq.optimize(tq.load("mm1.toml"), vary, minimize="time_in_system", workers=1)
    found.save("report.html")
    tried = {tuple(one.set.values()) for one in (*found.points, *found.skipped)}
    axes = [sorted(set(values)) for values in zip(*tried, strict=True)]
    gap = next((a, b) for a in axes[0] for b in axes[1] if (a, b) not in tried)
    page = opened(DESK)
    for slider, axis, value in zip(page.locator(".sliders input").all(), axes, gap, strict=True):
        slider.press("Home")
        for _ in range(axis.index(value)):
            slider.press("ArrowRight")
    assert page.locator("#what-if [role=status]").inner_text() == "This point was not computed."
    assert figure(page, "time_in_system") == "–"


def test_465_points_stay_under_5_mb():
    """The paper's grid, with the numbers of one solved point scaled so that all differ."""
    parcels = tq.example("parcels")
    one = tq.sweep(parcels, {"stage2.min_group": [4]}, workers=1)
    grid = Grid({"stage2.min_group": "1:30", "stage2.max_group": "1:30"})
    possible = [at for at in grid if at["stage2.min_group"] <= at["stage2.max_group"]]
    points = [
        replace(one.points[0], set=at, numbers=one.points[0].numbers * (1 - row / 500))
        for row, at in enumerate(possible)
    ]
    assert len(points) == 465
    assert len(replace(one, grid=grid, points=points).to_html().encode()) < 5e6


EXTENDED = {
    "stage1.servers": {"period": 40, "steps": [[0, 3], [20, 1]]},
    "stage1.buffer": 2,
    "stage1.retrial": {"delay": exponential(3), "persistence": 0.7},
    "stage1.leave_probability": 0.2,
    "stage2.servers": 2,
    "stage2.buffer": 4,
    "stage2.min_group": 2,
    "stage2.when_full": "block",
    "stage2.service": exponential(6),
    "stage2.patience": exponential(20),
    "stage2.failures": {"uptime": exponential(30), "repair": exponential(5)},
    "stage2.arrivals": {"kind": "poisson", "rate": 0.1},
    "arrivals.rate": 1.2,
}


def test_the_replay_plays_by_keyboard_and_shows_what_the_event_log_holds(opened):
    scenario = tq.load("mm1.toml").replace(EXTENDED)
    result = tq.simulate(scenario, horizon=4000, warmup=200, replications=8, workers=1)
    result.save("report.html")
    log = result.events().query("event != 'inside'").dropna(subset="customer")
    for width in (DESK, PHONE):
        page = opened(width)
        stretch = json.loads(page.locator("#replay script").text_content())
        bar = page.locator("#replay input")
        tab_to(page, "#replay button")
        page.keyboard.press("Enter")
        expect(bar).not_to_have_value("0")
        page.keyboard.press("Space")
        expect(page.locator("#replay button")).to_have_text("Play")
        page.keyboard.press("Tab")
        for key in ("End", "PageDown", "PageDown", "Home", "PageUp"):
            page.keyboard.press(key)
            now = stretch["start"] + stretch["length"] * int(bar.input_value()) / 1000
            past = log[log["time"] <= now]
            last = past.groupby("customer").tail(1)
            inside = Counter(zip(last["event"], last["stage"], strict=True))
            ended = past[past["time"] >= stretch["start"]]
            queue1 = inside["join", 1] + inside["rejoin", 1]
            texts = {
                "queue1": f"{queue1} waiting",
                "orbit": f"{inside['orbit', 1]} waiting to retry",
                "queue2": f"{inside['join', 2]} waiting",
                "served2": f"{(ended['event'] == 'done').sum()} served",
            }
            for zone, text in texts.items():
                assert page.locator(f"[data-zone={zone}]").text_content() == text
            crew = page.locator("[data-zone=servers1]").text_content()
            assert f" {inside['start', 1]} of {3 if now % 40 < 20 else 1} busy" in crew
            assert page.locator("#replay .blocked").count() == inside["block", 1]
            vans = page.locator("[data-zone=servers2]").text_content()
            assert vans.endswith(f"serving {inside['pickup', 2]}")


def test_users_text_stays_text_and_a_doubt_stands_at_the_top(opened):
    words = dict.fromkeys(["customer", "stage1", "server1", "stage2", "server2", "group"], NAME)
    classes = [{"name": CLASS, "share": 1}]
    scenario = tq.load("mm1.toml").replace(
        {"name": NAME, "classes": classes, "words": words | {"money": CLASS}, "profit": {}}
    )
    with pytest.warns(tq.DoubtWarning):
        doubted = tq.validate(scenario, {f"stage1_wait[{CLASS}]": 1}, horizon=30, warmup=30)
    swept = tq.sweep(scenario, {"name": [NAME, "<!--"]}, measures=f"stage1_wait[{CLASS}]")
    for result in (swept, doubted.simulation, doubted):
        result.save("report.html")
        page = opened(PHONE)
        page.locator(".chart:visible, #replay button").first.click()
        assert page.title().startswith(NAME) and page.locator("h1").inner_text().startswith(NAME)
        assert page.locator("i, img[src='x.png']").count() == 0
        assert page.locator("script:not([type])").count() == 1
        assert NAME in page.locator(".figures").inner_text()
        assert slot(page, "servers1").startswith("1 </title>")
        assert tq.Scenario(**tomllib.loads(page.locator("pre").text_content())) == scenario
    assert page.locator(".lead + .doubt").is_visible()
