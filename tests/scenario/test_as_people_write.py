"""Scenarios as people write them."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tandemq as tq
from tandemq_core.logs.text import decode, encoded_like

pytestmark = pytest.mark.usefixtures("folder")


def renamed(name):
    return Path("mm1.toml").read_text().replace('"One desk"', name)


@pytest.mark.parametrize("quotes", ['"""', "'''"])
def test_dots_in_a_text_are_not_levels_of_a_key(quotes):
    Path("dots.toml").write_text(renamed(f"{quotes}\n{'.' * 70}\n{quotes}"))
    assert tq.load("dots.toml").name == "." * 70 + "\n"
    Path("deep.toml").write_text(f"name = {quotes}a{quotes}\n" + '"a,".' * 70 + "b = 1")
    with pytest.raises(tq.InputError, match="nested deeper"):
        tq.load("deep.toml")


@pytest.mark.parametrize(("spelling", "unit"), [("hr", "h"), ("mins", "min"), ("Seconds", "s")])
def test_a_unit_of_time_has_its_usual_spellings(spelling, unit):
    assert tq.load("mm1.toml", {"time_unit": spelling}).time_unit == unit


@pytest.mark.parametrize(
    ("name", "page"),
    [
        *((name, "cp1250") for name in ("Łódź", "Wrocław", "Elbląg", "Łomża", "Šťastný")),
        *((name, "cp1252") for name in ("Köln, £5 per m³", "¿Qué año?", "Sœur, 2½ h", "Århus")),
    ],
)
def test_a_name_is_read_in_the_code_page_in_which_it_is_a_word(name, page):
    Path("named.toml").write_bytes(renamed(f'"{name}"').encode(page))
    assert tq.load("named.toml").name == name


@pytest.mark.parametrize("encoding", ["cp1250", "utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_an_edit_keeps_the_other_bytes_even_if_they_were_misread(encoding):
    before = 'name = "Plzeň"\r\nservers = 1\r\n'
    edit = decode(before.encode(encoding), "f").replace("1", "2")
    assert encoded_like(edit, before.encode(encoding), "f").decode(encoding) == before.replace(
        "1", "2"
    )


@pytest.mark.parametrize(
    ("make", "mean", "variance"),
    [
        (lambda: stats.Uniform(a=1, b=5), 3, 4 / 3),
        (lambda: 2 * stats.make_distribution(stats.gamma)(a=2) + 1, 5, 8),
        (lambda: stats.exp(stats.Normal()), np.exp(0.5), np.e * (np.e - 1)),
        (lambda: stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=1, b=2)]), 1, 1 / 3),
    ],
)
def test_scipys_newer_distributions_are_laws(make, mean, variance):
    scenario = tq.load("mm1.toml", {"stage1.service": make(), "stage1.servers": 40})
    assert scenario.stage1.service.moments() == pytest.approx((mean, variance))
    result = tq.simulate(scenario, warmup=100, horizon=4000, replications=8, confidence=0.999)
    assert result["time_in_system"].low < mean < result["time_in_system"].high


def test_a_newer_distribution_is_named_by_its_parameters_and_checked_for_its_sign():
    desk = tq.load("mm1.toml")
    swept = tq.sweep(desk, {"stage1.service": [stats.Uniform(a=0, b=1)]}, warmup=0, horizon=9)
    assert swept.to_dict()["points"][0]["set"] == {"stage1.service": "Uniform(a=0.0, b=1.0)"}
    with pytest.raises(tq.InputError, match="negative values"):
        desk.replace({"stage1.service": stats.Normal(mu=9, sigma=1)})
