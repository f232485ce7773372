"""Pictures and reports, from the command line."""

import json
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

import tandemq as tq
from tandemq.cli.app import app
from tandemq.report.views import view_of

GROUPS = ["--vary", "stage2.min_group=1:4", "--vary", "stage2.max_group=2:5"]
HOSTILE = "<script>document.title='x'</script> $\\frac{$ & <b>"


@pytest.fixture
def run(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.json").write_text(json.dumps(small.to_dict() | {"name": HOSTILE}))
    return lambda command, *rest: CliRunner().invoke(app, [command, "small.json", *rest])


def test_one_key_gives_a_line_in_order_with_a_band_and_units(small):
    vary = {"arrivals.rate": [1.5, 0.5, 1.0]}
    result = tq.sweep(small, vary, by="simulation", horizon=500, replications=4)
    (axes,) = result.plot("stage1_wait").axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == (
        "arrivals.rate (per min)",
        "stage1_wait (min)",
    )
    frame = result.to_frame().sort_values("arrivals.rate")
    assert np.array_equal(axes.lines[0].get_xydata(), frame[["arrivals.rate", "stage1_wait"]])
    assert (
        axes.collections[0].get_paths()[0].vertices[:, 1].max() == frame["stage1_wait_high"].max()
    )


def test_two_keys_give_a_heat_map_with_gaps_and_the_best_point_marked(small):
    """More servers at either stage only help, and one at stage 1 is unstable."""
    vary = {"stage1.servers": [1, 2, 3], "stage2.servers": [2, 1]}
    axes = tq.sweep(small, vary).plot("time_in_system").axes[0]
    assert axes.images[0].get_array().mask.tolist() == [[True, False, False]] * 2
    assert axes.lines[0].get_xydata().round().tolist() == [[2, 1]]


@pytest.mark.parametrize("kind", ["lines", "heatmap", "surface"])
def test_any_values_can_be_drawn_in_any_kind(small, kind):
    laws = [{"kind": "exponential", "mean": 1}, {"kind": "erlang", "phases": 2, "mean": 1}]
    vary = {"name": [HOSTILE, None], "stage2.service": laws, "stage1.leave_probability": [0, 1]}
    assert view_of(tq.sweep(small, vary, plot_kind=kind)).rendered("png").startswith(b"\x89PNG")
    empty = tq.sweep(small.replace({"stage1.leave_probability": 1}), dict([*vary.items()][:2]))
    assert empty.plot("group_size", kind).axes


@pytest.mark.parametrize(
    ("command", "file", "start"),
    [
        (["sweep", "--vary", "stage2.servers=1,2"], "a.png", b"\x89PNG"),
        (
            ["optimize", *GROUPS, "--maximize", "profit", "--plot-kind", "surface"],
            "a.SVG",
            b"<?xml",
        ),
        (["compare", "small.json", "--by", "exact"], "a.pdf", b"%PDF"),
    ],
)
def test_each_command_draws_by_the_suffix(run, tmp_path, command, file, start):
    assert run(*command, "--plot", file).exit_code == 0
    assert (tmp_path / file).read_bytes().startswith(start)


@pytest.mark.parametrize(
    "files",
    [["--plot", "a.gif"], ["--plot", "no/a.png"], ["--output", "book"], ["--report", "small.json"]],
)
def test_a_bad_path_is_refused_before_any_work(run, tmp_path, files):
    assert run("sweep", *GROUPS, "--checkpoint", "book", *files).exit_code == 2
    assert [path.name for path in tmp_path.iterdir()] == ["small.json"]


def test_no_feasible_point_ends_with_status_3_and_the_nearest_miss(run):
    asked = ["--minimize", "p_loss", "--subject-to", "group_size>9", "--format", "json"]
    result = run("optimize", *GROUPS, *asked)
    assert result.exit_code == 3
    assert list(json.loads(result.stdout)["nearest"]["set"].values()) == [4, 5]


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_reports_lead_with_the_answer_keep_text_as_text_and_fit_a_phone(run, tmp_path):
    sync_api = pytest.importorskip("playwright.sync_api")
    commands = {
        "profit is highest": ["sweep", *GROUPS, "--measure", "profit"],
        "The best is": [
            "optimize",
            "--vary",
            f"name={json.dumps(HOSTILE)},b",
            "--maximize",
            "profit",
        ],
        "In the Markov": ["compare", "--markov", "--set", "stage2.max_wait=1", "--horizon", "500"],
    }
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 375, "height": 667})
        for answer, command in commands.items():
            assert run(*command, "--report", "page.html").exit_code == 0
            page.goto((tmp_path / "page.html").as_uri())
            assert HOSTILE in page.inner_text("h1") and not page.query_selector("h1 *, b")
            assert page.get_by_text(answer).first.bounding_box()["y"] < 300
            assert page.evaluate("document.documentElement.scrollWidth") <= 375
            assert page.evaluate("document.images[0].naturalWidth") > 0
        browser.close()


def test_a_legend_shows_every_label_as_it_is(small):
    labels = ["now", "_base", "$x^$", "_nolegend_"]
    figure = tq.compare(dict.fromkeys(labels, small), by="exact").plot()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == labels[1:]
