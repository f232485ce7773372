import csv
import io
import json
import re
import tomllib
from pathlib import Path

import jsonschema
import pytest
import typer

import tandemq as tq
from tandemq.cli.app import app
from tandemq.examples import FILES
from tandemq_core.scenario.measures import measures_of

pytestmark = pytest.mark.usefixtures("folder")

SHORT = "--replications 16 --horizon 4000 --warmup 200"
REFERENCE = Path(__file__).parent.parent / "reference"


def commands(group=None, path=""):
    group = group or typer.main.get_command(app)
    yield path
    for name, command in getattr(group, "commands", {}).items():
        yield from commands(command, f"{path} {name}")


def rows(text):
    return {row["measure"]: row for row in csv.DictReader(io.StringIO(text))}


@pytest.mark.parametrize("command", list(commands()))
def test_every_help_has_an_example(run, command):
    assert f"Example: tandemq{command}" in run(command, "--help").stdout


def test_help_lists_every_command_under_one_question(run):
    _, *questions = re.split(r"(?m)^\S.*\?$", run("--help").stdout)
    listed = re.findall(r"(?m)^  (\w+)  ", "".join(questions))
    assert len(questions) == 4
    assert sorted(listed) == sorted(typer.main.get_command(app).commands)


def test_the_version_is_the_packages(run):
    project = tomllib.loads((REFERENCE.parent.parent / "pyproject.toml").read_text())["project"]
    assert run("--version").stdout == f"tandemq {project.get('version', tq.__version__)}\n"


def test_solve_gives_the_papers_best_profit_in_the_promised_shape(run_json):
    result = run_json("solve parcels")
    assert result["measures"]["profit"]["value"] == pytest.approx(0.340837, abs=5e-7)
    assert set(result["solver"]) == {"method", "states", "residual", "truncated_mass", "seconds"}
    assert (result["format"], result["version"]) == (1, tq.__version__)
    assert tq.Scenario(**result["scenario"]) == tq.load(REFERENCE / "parcels.toml")


def test_set_changes_a_key(run_json):
    result = run_json("solve mm1.toml --set arrivals.rate=0.75")
    assert result["measures"]["stage1_customers"]["value"] == pytest.approx(3)


def test_what_is_undefined_is_null_in_json_and_empty_in_csv(run, run_json):
    assert run_json("solve mm1.toml")["measures"]["group_size"]["value"] is None
    assert rows(run("solve mm1.toml --format csv").stdout)["group_size"]["value"] == ""


@pytest.mark.parametrize("command", ["solve", f"simulate {SHORT}", f"validate {SHORT}"])
@pytest.mark.usefixtures("quick_validation")
def test_a_table_has_every_meaning_and_symbol_within_100_columns(run, command):
    line = f"{command} parcels --all --set stage2.servers=1"  # one van is quick to solve
    text = run(f"{line} --set words=none", status=None).stdout
    in_words = run(line, status=None).stdout
    assert max(map(len, (text + in_words).splitlines())) <= 100
    for measure in measures_of(tq.example("parcels")):
        if command == "solve" and measure.name == "time_to_done":
            continue
        assert all(
            word in text for word in [measure.name, measure.symbol, *measure.meaning.split()]
        )


def test_the_distribution_of_one_desks_queue_is_geometric(run, run_json):
    waiting = run_json("solve mm1.toml --distributions")["distributions"]["stage1_waiting"]
    assert waiting[:3] == pytest.approx([0.75, 0.125, 0.0625])
    table = rows(run("solve mm1.toml --distributions --format csv").stdout)
    assert float(table["P(stage1_waiting=1)"]["value"]) == pytest.approx(0.125)


def test_simulate_gives_the_promised_shape(run_json):
    result = run_json(f"simulate mm1.toml {SHORT} --seed 7 --confidence 0.999")
    customers = result["measures"]["stage1_customers"]
    assert set(customers) == {"value", "low", "high"}
    assert customers["low"] < 1 < customers["high"]
    given = {"seed": 7, "replications": 16, "horizon": 4000, "warmup": 200, "confidence": 0.999}
    assert result["run"].items() >= (given | {"engine": "compiled"}).items()
    assert {"customers", "seconds"} <= set(result["run"])


def test_the_library_and_the_command_give_identical_results(run_json):
    command = run_json(f"simulate lab {SHORT} --workers 2 --bins 1000 --distributions", status=None)
    options = {"replications": 16, "horizon": 4000, "warmup": 200, "bins": 1000}
    library = tq.simulate(tq.example("lab"), workers=1, distributions=True, **options).to_dict()
    del command["run"]["seconds"], library["run"]["seconds"]
    assert command == library


def test_percentiles_and_bins_reach_every_format(run, run_json):
    line = f"simulate mm1.toml {SHORT} --distributions --bins 2000 --confidence 0.999"
    result = run_json(line)
    median = result["percentiles"]["time_in_system"]["50"]
    assert median["low"] < 1.386 < median["high"]  # exponential with mean 2
    assert [one["end"] - one["start"] for one in result["bins"]] == [2000, 2000]
    table = list(csv.DictReader(io.StringIO(run(line, "--format", "csv").stdout)))
    assert [float(row["value"]) for row in table if row["measure"] == "time_in_system_p50"] == [
        median["value"]
    ]
    assert sum(row["measure"] == "p_wait" for row in table) == 3
    assert "Percentiles" in run(line).stdout


def test_the_event_log_accounts_for_every_customer(run):
    run("simulate parcels --warmup 0 --horizon 500 --replications 2 --events log.csv", status=None)
    events = list(csv.DictReader(io.StringIO(Path("log.csv").read_text())))
    came = [row["customer"] for row in events if row["event"] == "arrive"]
    ends = ("leave", "lost", "abandon", "done", "inside")
    assert len(came) > 200
    assert sorted(row["customer"] for row in events if row["event"] in ends) == sorted(came)


def test_a_stored_solution_serves_as_against_and_as_a_scenario(run, run_json):
    run("solve mm1.toml --output exact.json")
    result = run_json("validate exact.json --against exact.json --horizon 20000 --warmup 200")
    assert result["verdict"] == "agree"
    assert result["measures"]["stage1_wait"]["exact"] == pytest.approx(1)
    assert set(result["measures"]["p_wait"]) >= {"exact", "value", "low", "high", "verdict"}


def test_a_disagreement_ends_in_1_and_still_prints(run):
    Path("mine.json").write_text(json.dumps({"measures": {"stage1_busy": {"value": 0.6}}}))
    assert "DISAGREE" in run(f"validate mm1.toml {SHORT} --against mine.json", status=1).stdout


@pytest.mark.parametrize("kind", ["table", "json", "csv"])
def test_a_doubt_ends_in_3_and_is_marked_in_every_format(run, kind):
    line = "simulate mm1.toml --precision 1e-6 --time-limit 0.2 --quiet --format"
    result = run(line, kind, status=3)
    assert "stage1_busy" in result.stdout
    assert "precision" in result.stderr
    assert {"table": "DOUBT", "json": '"doubts": [\n', "csv": "doubtful"}[kind] in result.stdout


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve parcel", "Did you mean parcels?"),
        ("solve nowhere/x.toml", "no such file"),
        ("solve parcels --set stage2.min_group=20", "parcels: stage2.min_group is 20"),
        ("solve parcels --set stage2.servres=2", "Did you mean servers?"),
        ("solve mm1.toml --set arrivals.rate=2", "unstable"),
        ("simulate mm1.toml --set arrivals.rate=2", "unstable"),
        ("solve parcels --set stage2.servers=90000", "too large"),
        ("solve lab", "simulate"),
        ("validate lab --method direct", "stage2.failures"),
        ("validate mm1.toml --against missing.json", "missing.json"),
        ("simulate mm1.toml --warmup soon", "--warmup"),
        ("simulate mm1.toml --confidence 95", "confidence"),
        ("example labs", "Did you mean lab?"),
    ],
)
def test_a_refusal_ends_in_2_and_names_its_cause(run, line, words):
    result = run(line, status=2)
    assert words in result.stderr
    assert not result.stdout


def test_describe_gives_the_papers_variability_and_correlation(run_json):
    result = run_json("describe parcels")
    expected = {"kind": "map", "rate": 0.8, "scv": 1.37037, "correlation": 0.127928}
    assert result["arrivals"]["arrivals"] == pytest.approx(expected, abs=1e-6)
    assert result["loads"]["stage1"]["load"] == pytest.approx(0.4)
    assert result["states"] % 492 == 0  # the states of one level
    assert result["stable"] and result["engines"]["exact"]["applies"]


@pytest.mark.parametrize("law", ['{kind="exponential",rate=1}', '{kind="deterministic",value=1}'])
@pytest.mark.parametrize(("rate", "stable"), [(0.99, True), (1, False), (1.5, False)])
def test_describe_tells_stability_without_refusing(run_json, law, rate, stable):
    result = run_json(f"describe mm1.toml --set arrivals.rate={rate} --set stage1.service={law}")
    assert result["stable"] is stable
    assert result["engines"]["exact"]["applies"] == (stable and "exponential" in law)


def test_describe_says_when_a_chain_is_too_large(run_json):
    exact = run_json("describe parcels --set stage2.servers=90000")["engines"]["exact"]
    assert not exact["applies"] and "too large" in exact["remark"]


def test_describe_measures_a_replayed_log(run_json):
    Path("log.csv").write_text("time\n" + "".join(f"{4 * k}\n{4 * k + 1}\n" for k in range(500)))
    trace = 'arrivals={kind="trace",file="log.csv",holds="times"}'
    arrivals = run_json("describe mm1.toml --set", trace)["arrivals"]["arrivals"]
    assert arrivals.pop("kind") == "trace"
    expected = {"rate": 0.5, "scv": 0.25, "correlation": -1}  # gaps 1, 3, 1, 3
    assert arrivals == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("name", FILES)
def test_an_example_prints_as_a_file_that_simulates_without_doubt(run, name):
    assert name in run("example").stdout
    Path("mine.toml").write_text(run("example", name).stdout)
    assert tq.load("mine.toml") == tq.example(name)
    assert max(map(len, run("simulate mine.toml").stdout.splitlines())) <= 100


def test_a_file_goes_before_an_example_of_its_name(run_json):
    Path("mm1.toml").rename("parcels")
    assert run_json("describe parcels")["scenario"]["name"] == "One desk"


def test_the_schema_accepts_the_examples_and_marks_mistakes(run):
    schema = json.loads(run("schema").stdout)
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    for path in [*FILES.values(), *REFERENCE.glob("*.toml")]:
        validator.validate(tomllib.loads(path.read_text()))
        validator.validate(tq.load(path).to_dict())
    text = FILES["parcels"].read_text()
    validator.validate(tomllib.loads(text.replace('"min"', '"minutes"')))
    for right, wrong in [
        ("min_group", "min_gruop"),
        ("servers = 5", "servers = 0"),
        ("= 0.9 ", "= 90 "),
        ('kind = "map"', ""),
        ('"two_phase"', '"python"'),
    ]:
        assert not validator.is_valid(tomllib.loads(text.replace(right, wrong))), wrong


@pytest.mark.parametrize("kind", ["table", "json", "csv"])
def test_validate_compares_the_distributions(run, kind):
    report = "--report r.html" * (kind == "table")
    text = run(f"validate mm1.toml --distributions {SHORT} --format {kind} {report}").stdout
    assert "P(stage1_waiting=1)" in text
    assert kind != "csv" or text.count("P(stage1_waiting=1)") == 1


def test_distributions_of_your_own_are_checked(run_json):
    line = f"validate mm1.toml --against v.json --distributions {SHORT}"
    for shares, status in ([0.5, 0.5], 0), ([0.1, 0.9], 1):
        values = {"measures": {"stage1_busy": 0.5}, "distributions": {"stage1_busy": shares}}
        Path("v.json").write_text(json.dumps(values))
        assert run_json(line, status=status)["measures"]["P(stage1_busy=1)"]["exact"] == shares[1]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("validate mm1.toml --against estimate.json", "is an estimate"),
        ("validate mm1.toml --against percent.json", "write 0.5"),
        (
            "optimize mm1.toml --vary arrivals.rate=1 --minimize p_loss --subject-to p_wait<5",
            "0.05",
        ),
        ("solve mm1.toml --output result.ods", "writes no .ods"),
    ],
)
def test_what_would_mislead_is_refused(run, line, words):
    Path("estimate.json").write_text('{"p_wait": {"value": 0.5, "low": 0.4, "high": 0.6}}')
    Path("percent.json").write_text('{"p_wait": 50}')
    assert words in run(line, status=2).stderr


def test_a_wait_too_rare_to_resolve_is_not_an_exact_zero(run_json):
    found = run_json("solve mm1.toml --set stage1.servers=20")["measures"]["p_wait"]
    assert abs(found["value"] - 2.4385e-25) <= found["error"] < 1e-20  # Erlang C
