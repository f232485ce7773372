import inspect

import pytest

from tandemq_core.support.checks import checked_keywords
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import located


@checked_keywords
def run(scenario, *, horizon=1):
    return scenario, horizon


def test_a_misspelt_keyword_is_answered_with_the_nearest():
    assert run("a", horizon=2) == ("a", 2)
    assert list(inspect.signature(run).parameters) == ["scenario", "horizon"]
    with pytest.raises(InputError, match=r"horizn is not a keyword of run\. Did you mean horizon"):
        run("a", horizn=2)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert located("~/log.csv") == tmp_path / "log.csv"


@pytest.mark.parametrize("path", [3, None, "a\0b"])
def test_what_is_no_path_is_refused(path):
    with pytest.raises(InputError, match="is not a path"):
        located(path)
