"""No option is dropped in silence, and a message spells an option as its reader would write it."""

import ast
import re
from pathlib import Path

import pytest
import typer

import tandemq as tq
from tandemq.cli.app import app

pytestmark = pytest.mark.usefixtures("folder")

ROOT = Path(__file__).parents[2]
REPEATABLE = {
    "--set",
    "--vary",
    "--variant",
    "--maximize",
    "--minimize",
    "--measure",
    "--subject-to",
    "--shift",
    "--where",
    "--censored",
    "--date-column",
}
VALUES = {
    "--plot": ("1.png", "2.png"),
    "--plot-kind": ("auto", "lines"),
    "--format": ("json", "csv"),
    "--engine": ("auto", "simpy"),
    "--method": ("auto", "direct"),
    "--by": ("auto", "exact"),
}


def options_with_a_value(command, line=""):
    for one in command.params:
        if one.opts[0].startswith("--") and not one.is_flag and one.opts[0] not in REPEATABLE:
            yield line, one.opts[0], VALUES.get(one.opts[0], ("1", "2"))
    for word, inner in getattr(command, "commands", {}).items():
        yield from options_with_a_value(inner, f"{line} {word}")


def test_an_option_of_one_value_is_refused_with_two_in_every_command(run):
    found = list(options_with_a_value(typer.main.get_command(app)))
    assert len(found) > 100
    for line, flag, (one, other) in found:
        needed = [] if line == " schema" else ["mm1.toml"]
        needed += ["--size-column", "1"] if "group-time" in line else []
        complaint = run(line, *needed, flag, one, flag, other, status=2).stderr
        assert flag in complaint and "takes one value" in complaint, (line, complaint)


def test_an_option_that_is_repeated_with_its_value_is_honoured(run_json):
    line = "simulate mm1.toml --warmup 0 --horizon 9 --seed 4 --seed 4 --set name=a --set name=a"
    assert run_json(line)["run"]["seed"] == 4


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve mm1.toml --set stage1.servers=2 --set stage1.servers=3", "would undo"),
        ("solve mm1.toml --set stage1.patience.mean=2 --set stage1.patience=none", "would undo"),
        ("describe lab --set classes[1].share=0.5 --set classes.1.share=0.2", "would undo"),
        ("solve mm1.toml --set stage1.patiense=none", "Did you mean patience"),
        ("sweep mm1.toml --vary stage1.servers=1 --vary stage1.servers=2", "given twice"),
        ("sweep mm1.toml --vary stage1.servrs=1,2", "--vary stage1.servrs is not a known key"),
        ("validate mm1.toml --against mm1.toml --method direct", "--method"),
        ("simulate mm1.toml --precision high", "must be a share"),
    ],
)
def test_an_option_that_would_be_lost_is_refused(run, line, words):
    assert words in run(line, status=2).stderr


def test_a_key_that_was_never_given_may_still_be_removed(run):
    run("solve mm1.toml --set stage2.min_group=none --set stage2.max_wait=none")


@pytest.mark.parametrize(
    "line",
    [
        "sweep mm1.toml --vary stage1.servers=1,2",
        "optimize mm1.toml --vary stage1.servers=1,2 --minimize stage1_wait",
        "compare mm1.toml mm1.toml --by auto",
    ],
)
def test_an_option_that_changes_nothing_gets_a_note(run_json, line):
    assert (
        "Nothing was simulated, so --seed changed nothing." in run_json(line, "--seed", 3)["notes"]
    )


def test_a_share_may_be_a_percentage(run_json):
    line = "simulate mm1.toml --warmup 0 --horizon 200 --measure stage1_busy"
    shares = run_json(line, "--precision", "0.011", "--confidence", "0.9")
    percentages = run_json(line, "--precision", "1.1%", "--confidence", "90%")
    assert shares["measures"] == percentages["measures"]


def test_python_is_told_keywords_and_the_command_flags(run):
    assert "--maximize" in run("optimize mm1.toml --vary stage1.servers=1", status=2).stderr
    with pytest.raises(tq.InputError, match="to maximize or to minimize"):
        tq.optimize(tq.load("mm1.toml"), {"stage1.servers": [1]})


def test_a_scenario_is_told_its_own_keys(run):
    Path("log.csv").write_text("at\n01/02/2024 10:00\n02/02/2024 10:00\n02/03/2024 10:00\n")
    trace = 'arrivals={kind="trace",file="log.csv",encoding="klingon"}'
    complaint = run("describe mm1.toml --set", trace, status=2).stderr
    assert "encoding" in complaint and "--encoding" not in complaint


@pytest.mark.parametrize("folder", ["tandemq/studies/work", "tandemq_core/scenario"])
def test_no_message_outside_the_command_spells_a_flag_itself(folder):
    for path in (ROOT / folder).rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        texts = [str(node.value) for node in nodes if isinstance(node, ast.Constant)]
        assert not [text for text in texts if re.search(r"(^|\W)--[a-z]", text)], path
