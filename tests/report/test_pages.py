"""Reports, opened in a real browser with the network off."""

import json
import re
import shutil
import subprocess
import tomllib
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

import tandemq as tq
from tandemq.problem.space import Space
from tests.report.browser import DESK, PHONE, charts_laid_open, faults_in_text
from tests.systems import exponential

pytestmark = pytest.mark.usefixtures("folder")

sync_api = pytest.importorskip("playwright.sync_api")
expect = sync_api.expect

NAME = '</title></pre></script><script>document.title="hacked"</script><img src="x.png"> $\\x{$'
CLASS = "<i>$\\x{$"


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


def test_a_validation_leads_with_its_verdict_and_folds_the_rest_except_in_print(
    run, opened, monkeypatch
):
    monkeypatch.setattr("validation.runs.UNASKED_WORK", 0)
    run("validate parcels --horizon 30000 --report report.html")
    for width in (DESK, PHONE):
        page = opened(width)
        assert "agree" in page.locator("h1 + .lead").inner_text()
        assert pictures(page) == ["Each estimate against its exact value", "Warm-up"]
        assert slot(page, "servers2") == "5 vans"
        assert page.locator("tbody tr").count() == 32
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


@pytest.mark.thorough
def test_465_points_stay_under_5_mb():
    """The paper's grid, with the numbers of one solved point scaled so that all differ."""
    parcels = tq.example("parcels")
    one = tq.sweep(parcels, {"stage2.min_group": [4]}, workers=1)
    grid = Space({"stage2.min_group": "1:30", "stage2.max_group": "1:30"}, parcels)
    possible = [
        at for at in grid.combinations() if at["stage2.min_group"] <= at["stage2.max_group"]
    ]
    points = [
        replace(one.points[0], set=at, numbers=one.points[0].numbers * (1 - row / 500))
        for row, at in enumerate(possible)
    ]
    assert len(points) == 465
    assert len(replace(one, space=grid, points=points).to_html().encode()) < 5e6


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
            on_shift = 3 if now % 40 < 20 else 1
            at_work = last.query("event == 'start' and stage == 1")["server"]
            late = (at_work > on_shift).sum()
            assert f" {len(at_work) - late} of {on_shift} busy" in crew
            assert (f"{late} in overtime" in crew) == bool(late)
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


KEYS = ("customer", "stage1", "server1", "stage2", "server2", "group")
JAPANESE = ("荷物", "梱包エリア", "梱包担当者", "配送センター", "配送トラック", "便")
ARABIC = ("طرد", "قسم التعبئة", "عامل", "التوصيل", "شاحنة", "رحلة")
LONG = (
    "Rindfleischetikettierungsüberwachungsamt",
    "WAREHOUSE MANAGEMENT AND WRAPPING WORKS",
    "Donaudampfschifffahrtsgesellschaftsmaat",
    "Kraftfahrzeughaftpflichtversicherungsamt",
    "WM" * 20,
    "rather long name for one trip of the van",
)


def in_words(words):
    """Two stages, and a profit in millions."""
    changes = {"stage1.leave_probability": 0.2, "stage2.buffer": 4, "profit.stage2_revenue": 6e7}
    changes |= {"stage1.buffer": 16, "stage2.servers": 2}
    named = dict(zip(KEYS, words, strict=True)) | {"money": "€"}
    return tq.load("mm1.toml").replace(changes | {"words": named})


def chart_texts(page):
    """Check the text of the page's drawn charts, and return it."""
    charts = page.context.browser.new_page(offline=True)
    charts.goto(charts_laid_open(page, "charts.html"))
    assert faults_in_text(charts) == []
    texts = charts.locator("text").all_text_contents()
    charts.close()
    return texts


def point_at(page, chart, x, y):
    """The reading at a place on a chart, in thousandths of it."""
    box = chart.bounding_box()
    chart.hover(position={"x": x * box["width"] / 1000, "y": y * box["height"] / 1000})
    return page.locator(".tip:visible").inner_text()


def test_the_checks_of_text_find_what_they_look_for(browser):
    Path("bad.html").write_text(
        """<meta charset="utf-8"><svg width="200" height="90"><rect class="box" width="30"
        height="30"/><text x="5" y="20">wide label</text><text x="45" y="22">other</text>
        <text x="190" y="50">outside</text><text y="80">\U000effe0</text></svg>""",
        "utf-8",
    )
    page = browser.new_page(offline=True)
    page.goto(Path("bad.html").resolve().as_uri())
    assert faults_in_text(page) == [
        "wide label crosses a box",
        "other covers wide label",
        "outside leaves the picture",
        "\U000effe0 has no glyph",
    ]
    page.close()


def test_the_browser_sets_japanese_words_in_the_drawn_charts(opened):
    if not (shutil.which("fc-list") and subprocess.check_output(["fc-list", ":lang=ja"])):
        pytest.skip("no Japanese font")
    tq.sweep(in_words(JAPANESE), {"stage2.servers": [1, 2]}, measures="p_loss").save("report.html")
    page = opened(DESK)
    assert faults_in_text(page) == []
    assert any("配送トラック" in text for text in chart_texts(page))


@pytest.mark.parametrize("kind", ["heatmap", "surface"])
def test_long_words_millions_and_tiny_shares_fit_their_room(opened, kind):
    vary = {"stage1.servers": [1, 2, 3], "arrivals.rate": [0.4, 0.5]}
    asked = ["profit", "p_loss_full_1"] if kind == "heatmap" else ["profit"]
    tq.sweep(in_words(LONG), vary, measures=asked, plot_kind=kind, workers=1).save("report.html")
    for width in (DESK, PHONE):
        page = opened(width)
        assert re.fullmatch(r"€\d\d,\d{3},\d{3} per min", figure(page, "profit"))
        page.locator("#slider1").fill("1")
        for measure in range(len(asked)):
            page.locator("#measure").select_option(index=measure)
            assert faults_in_text(page) == []
    texts = [*page.locator("#slices text").all_text_contents(), *chart_texts(page)]
    assert any(re.fullmatch(r"\d\d,\d00,000", text) for text in texts)
    hard_to_read = re.compile(r"\de\+?\d|e-0?[1-5]\b|(?<![.\d])\d{5}")
    assert not list(filter(hard_to_read.search, texts))
    assert kind == "surface" or any(re.fullmatch(r"0\.0000\d+%", text) for text in texts)


SHIFTS = {"stage1.servers": {"period": 20, "steps": [[0, 3], [10, 1]]}, "arrivals.rate": 1.5}


@pytest.mark.parametrize("words", [ARABIC, LONG])
def test_the_replay_says_what_it_shows_in_any_words(opened, words):
    scenario = in_words(words).replace(SHIFTS)
    result = tq.simulate(scenario, warmup=0, horizon=100, replications=2, workers=1)
    result.save("report.html")
    log = result.events()
    starts = log.query("event == 'start' and stage == 1 and server > 1").set_index("customer")
    ends = log.query("event == 'finish' and stage == 1").groupby("customer")["time"].min()
    shift_ends = starts["time"].groupby("customer").min() // 20 * 20 + 10
    moment = shift_ends[ends.reindex(shift_ends.index) > shift_ends + 0.2].min() + 0.1
    page = opened(PHONE)
    length = json.loads(page.locator("#replay script").text_content())["length"]
    page.locator("#replay input").fill(str(round(1000 * moment / length)))
    crew = page.locator("[data-zone=servers1]")
    assert re.search(r": [01] of 1 busy, [12] in overtime$", crew.text_content())
    assert page.locator("[data-zone=served1]").text_content().endswith(" left after this stage")
    legend = page.locator(".legend span").all_text_contents()
    assert words[0] in legend[0] and legend[1:4] == ["idle", "busy", "off shift"]
    assert faults_in_text(page) == []
    if words is ARABIC:
        assert crew.text_content().startswith("\u2068عامل\u2069")
        assert "\u2068" not in page.locator("pre").text_content()


def test_a_blank_cell_gives_its_reason_and_a_slider_ends_an_old_reading(opened):
    vary = {"stage1.servers": [1, 2], "arrivals.rate": [0.5, 1.5]}
    tq.sweep(tq.load("mm1.toml"), vary, measures="time_in_system", workers=1).save("report.html")
    page = opened(DESK)
    heat_map = page.locator(".chart.drawn")
    assert "no steady state" in point_at(page, heat_map, 400, 380)  # near the corners of all four
    assert "Mean stay: 2 min" in point_at(page, heat_map, 400, 460)  # 1 / (1 - 0.5)

    page.locator("#slider2").focus()
    by_servers = page.locator("#slices .chart").first
    assert "Rate of arrivals: 0.5" in point_at(page, by_servers, 200, 500)
    page.keyboard.press("ArrowRight")
    expect(page.locator(".tip:visible", has_text="Rate of arrivals: 0.5")).to_have_count(0)


def test_each_row_of_a_validation_answers_along_its_whole_length(run, opened):
    run("validate mm1.toml --horizon 3000 --workers 1 --report report.html", status=None)
    page = opened(DESK)
    chart = page.locator(".chart.drawn").first
    readings = json.loads(chart.locator("script").text_content())
    rows = readings["spots"][0][:6]
    assert len(rows) == 6
    for _, y, text, *_ in rows:
        assert {point_at(page, chart, x, y) for x in (350, 980)} == {readings["texts"][text]}


def test_the_legend_of_a_comparison_tells_long_variants_apart(opened):
    shared = "stage1.leave_probability=1; stage2.buffer=2; stage1.servers="
    variants = [f"{shared}{servers}" for servers in (2, 4, 3)]
    tq.compare(tq.load("mm1.toml"), variant=variants, by="exact", workers=1).save("report.html")
    page = opened(PHONE)
    assert page.locator(".lead").first.inner_text().endswith("stage1.servers=4.")
    assert {text[-1] for text in chart_texts(page) if "stage1.servers=" in text} == {"2", "3", "4"}
