"""Whatever a user calls a scenario or a class, it stays text."""

import csv
import io
from pathlib import Path

import pytest

import tandemq as tq
from tandemq.report.blocks import Picture
from tandemq.report.charts.figures import drawn, encoded
from tandemq.text.spreadsheet import inert

pytestmark = pytest.mark.usefixtures("folder")


def test_no_escape_code_or_markup_acts_on_a_terminal(run):
    text = run("describe mm1.toml --set", 'name="[red]a[/red] :smile: \\u001b[2J \\u202e"').stdout
    assert text.startswith("[red]a[/red] :smile: \\x1b[2J \\u202e")


def test_no_escape_code_acts_through_an_error(run):
    assert "\x1b" not in run("solve mm1.toml --set", "\x1b[2J=1", status=2).stderr


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "-1+1"])
def test_a_formula_is_marked_as_text(text):
    assert inert(text) == "'" + text


@pytest.mark.parametrize("cell", ["-1.5", "gold", "a=b", -2.0])
def test_other_cells_are_left_alone(cell):
    assert inert(cell) == cell


def test_a_class_named_as_a_formula_is_text_in_the_event_log(run):
    classes = """classes=[{name='=HYPERLINK("x","y")', share=1}]"""
    run("simulate mm1.toml --warmup 0 --horizon 50 --events log.csv --set", classes)
    rows = csv.DictReader(io.StringIO(Path("log.csv").read_text()))
    assert {row["class"] for row in rows} == {'\'=HYPERLINK("x","y")'}


def test_dollars_in_a_figure_are_not_mathematics():
    label = r"$\nonsense{$ 東京"

    def draw(figure):
        axes = figure.add_subplot(title=label + "\0", yscale="log")
        axes.bar(["a", "b", label], [1, 10, 1000])

    figure = drawn(Picture("", draw))
    assert encoded(figure, "png") and b"\0" not in encoded(figure, "svg")
    assert figure.axes[0].get_xticklabels()[-1].get_text() == label
    assert "100" in [tick.get_text() for tick in figure.axes[0].get_yticklabels()]


def test_markup_is_escaped_in_a_notebook():
    html = tq.describe(tq.load("mm1.toml").replace({"name": "<b>x</b>"}))._repr_html_()
    assert "&lt;b&gt;x" in html and "<b>" not in html
