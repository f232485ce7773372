"""What a result is written as, and that no failure in writing or drawing loses it."""

import csv
import errno
import io
import json
import math
import os
import re
import warnings
from pathlib import Path

import pandas as pd
import pytest

import tandemq as tq
from tandemq.report.charts import fonts
from tandemq.report.latex import as_latex
from tandemq.report.words.amounts import alike, amount
from tandemq.report.words.labels import clipped, told_apart
from tandemq.text.characters import isolated
from tandemq.text.spreadsheet import as_csv

pytestmark = pytest.mark.usefixtures("folder")

SWEEP = "sweep mm1.toml --vary stage1.servers=1,2 --measure time_in_system --workers 1"


def test_a_notebooks_backend_that_is_not_installed_does_not_stop_a_page(start):
    backend = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    process = start("-m", "tandemq", *SWEEP.split(), "--output", "s.html", env=backend)
    assert process.communicate()[1] == b"" and process.returncode == 0
    assert "<img" in Path("s.html").read_text("utf-8")


@pytest.fixture
def broken_drawing(monkeypatch):
    def fail(*_):
        raise RuntimeError("no canvas")

    monkeypatch.setattr("tandemq.report.charts.figures.drawn", fail)


@pytest.mark.parametrize("name", ["s.html", "s.png"])
def test_a_failure_in_drawing_sends_the_result_to_the_screen(broken_drawing, capsys, name):
    from tandemq.cli.app import app

    with pytest.raises(RuntimeError, match="no canvas"):
        app([*SWEEP.split(), "--output", name])
    assert "2 min" in capsys.readouterr().out  # M/M/1: 1 / (1 - 0.5)


def test_a_file_that_fails_does_not_cost_the_others(run):
    line = "simulate mm1.toml --warmup 0 --horizon 50 --output r.png --events e.csv"
    result = run(line, status=2)
    assert "no figure" in result.stderr and "stage1_busy" in result.stdout
    assert "arrive" in Path("e.csv").read_text()


def test_a_fit_is_shown_though_its_scenario_cannot_be_written(run, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    quantiles = (-math.log((rank + 0.5) / 60) for rank in range(60))
    Path("log.csv").write_text("\n".join(["time", *map(str, quantiles)]))
    monkeypatch.setattr(os, "fsync", full)
    line = "fit duration log.csv --time-unit min --into mm1.toml --key stage1.service"
    result = run(line, "--format", "json", status=2)
    assert "No space left" in result.stderr
    assert "exponential" in json.dumps(json.loads(result.stdout))


def test_a_pdf_embeds_truetype(run):
    run(SWEEP, "--plot", "x.pdf")
    pdf = Path("x.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_a_png_takes_an_installed_font_or_says_that_there_is_none(run):
    unassigned = "\U000effe0"
    result = run(SWEEP, "--plot", "x.png", "--set", f'words.server1="{unassigned}"')
    assert "No installed font has" in result.stderr
    if fonts.without_glyphs("荷"):
        pytest.skip("no Japanese font")
    scenario = tq.load("mm1.toml").replace({"words.server1": "荷"})
    figure = tq.sweep(scenario, {"stage1.servers": [1, 2]}, workers=1).plot()
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # Matplotlib warns of each glyph that it lacks
        figure.savefig(io.BytesIO())


def test_a_tex_file_is_a_table_of_the_measures(run):
    run("solve mm1.toml --output t.tex")
    text = Path("t.tex").read_text("utf-8")
    assert text.startswith(r"\begin{tabular}") and "\n" + r"time\_in\_system & 2 & " in text


def test_latex_escapes_text_and_sets_numbers_as_mathematics():
    names = [r"\input{x} 5% & $", "[a]--b", None]
    frame = pd.DataFrame({"a_b": names, "x": [-1.5, 2.5e-12, math.nan]})
    assert as_latex(frame).splitlines()[2:7] == [
        r"a\_b & x \\",
        r"\hline",
        r"\textbackslash{}input\{x\} 5\% \& \$ & $-1.5$ \\",
        r"{[}a{]}-{}-b & $2.5 \times 10^{-12}$ \\",
        r" &  \\",
    ]


@pytest.mark.parametrize("separator", ",;|\t")
@pytest.mark.parametrize("name", ["a;=1+1;", "a|@A1|", "a\t=1", "a\n=1", 'a;"=1";', "a,=1; +2"])
def test_no_separator_makes_a_formula_of_a_name(separator, name):
    text = as_csv(pd.DataFrame({"n": [1], f"wait[{name}]": [name]}))
    cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
    assert not [cell for cell in cells if re.match(r'[\s"]*[=+@-]', cell)]


def test_labels_that_differ_only_in_the_middle_stay_different():
    labels = [f"stage2.min_group=3; servers={n}; stage2.max_group=12" for n in (4, 5)]
    assert told_apart(labels, 20) == ["…servers=4…", "…servers=5…"]
    assert len(set(told_apart([f"{'a' * 30}{n}{'b' * 30}" for n in (1, 2)], 12))) == 2


def test_a_number_is_never_cut():
    assert clipped("wait for 1,234,567 s", 14) == "wait for…"


def test_a_right_to_left_phrase_is_isolated_whole():
    assert isolated("קו 2 מהיר: 1 of 2") == "\u2068קו 2 מהיר\u2069: 1 of 2"


def test_billions_are_written_out_with_their_thousands_apart():
    profit = tq.Estimate(-2_500_000_000.2, error=0)
    assert amount(profit, "money", "h", "¥").value == "-¥2,500,000,000 per h"


@pytest.mark.parametrize(
    ("unit", "parts", "texts"),
    [
        ("", [(0.571, 0.04), (0.338, 0.12), (0.233, 0.11)], ["0.57", "0.34", "0.23"]),
        ("time", [(1.5, 0.001), (0.75, 0.001), (0.75, 0.3)], ["1 min 30 s", "45 s", "45 s"]),
        ("probability", [(0.25, 0.01), (1e-9, 1e-10)], ["25%", "1.0e-07%"]),
    ],
)
def test_amounts_that_are_read_together_are_rounded_alike(unit, parts, texts):
    estimates = [tq.Estimate(value, value - half, value + half) for value, half in parts]
    shown = [one.value for one in alike(estimates, unit, "min")]
    assert shown == texts


def test_a_comparison_of_three_variants_opens_with_the_best(run):
    variants = [f"--variant=arrivals.rate={rate}" for rate in (0.8, 0.2, 0.6)]
    text = " ".join(run("compare mm1.toml --by exact --workers 1", *variants).stdout.split())
    # M/M/1: the stay is 1 / (1 - rate).
    assert "The mean stay is lowest, 1 min 15 s, with arrivals.rate=0.2." in text
    assert "arrivals.rate=0.2, against mm1" in text and "against 2 min: lower by 45 s" in text
