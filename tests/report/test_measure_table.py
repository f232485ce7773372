"""The terminal shows what was asked for. JSON and CSV keep everything."""

import pytest

SHORT = "--horizon 3000 --replications 8"
COMMANDS = ["solve", f"simulate {SHORT}", f"validate {SHORT}", "compare --by exact --markov"]


def rows(result):
    return [line.split()[0] for line in result.stdout.splitlines() if line.strip()]


@pytest.mark.parametrize("command", COMMANDS)
def test_a_named_measure_takes_the_place_of_the_long_table_until_all_is_given(run, command):
    line = f"{command} mm1.toml --measure stage1_waiting"
    brief, full = rows(run(line, status=None)), rows(run(f"{line} --all", status=None))
    assert "stage1_waiting" in brief and "stage1_throughput" not in brief
    assert full.index("stage1_waiting") < full.index("stage1_throughput")
    for form in "json", "csv":
        assert "stage1_throughput" in run(f"{line} --format {form}", status=None).stdout


def test_the_papers_symbols_appear_only_with_all_and_in_validate(run):
    assert "L_buf(1)" not in run("solve mm1.toml").stdout
    assert "L_buf(1)" in run("solve mm1.toml --all").stdout
    assert "L_buf(1)" in run(f"validate mm1.toml {SHORT}", status=None).stdout


def test_a_loss_that_cannot_happen_has_no_row_unless_it_is_named(run):
    assert "p_abandon_1" not in rows(run("solve mm1.toml --all"))
    assert "p_abandon_1" in rows(run("solve mm1.toml --measure p_abandon_1"))
    patience = 'stage1.patience={kind="exponential", mean=1e9}'
    assert "p_abandon_1" in rows(run("solve mm1.toml --set", patience))
    assert "p_abandon_1" in run("solve mm1.toml --format csv").stdout


def test_a_disagreement_has_its_row_whatever_was_named(run, folder):
    (folder / "claims.json").write_text('{"p_wait": 0.5, "stage1_busy": 0.9}')
    result = run(f"validate mm1.toml {SHORT} --against claims.json --measure p_wait", status=1)
    assert "stage1_busy" in rows(result)
