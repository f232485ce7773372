"""What is meant for a file is UTF-8 on standard output, whatever the locale."""

import pytest
from typer.testing import CliRunner

from tandemq.cli.app import app
from tandemq.examples import file_of

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.parametrize("code_page", ["cp932", "cp1251", "ascii"])
def test_a_redirected_example_is_its_file(code_page):
    result = CliRunner(charset=code_page).invoke(app, ["example", "parcels"])
    assert result.exit_code == 0
    assert "€" in result.stdout_bytes.decode()
    assert (
        result.stdout_bytes.decode().splitlines()
        == file_of("parcels").read_text("utf-8").splitlines()
    )
