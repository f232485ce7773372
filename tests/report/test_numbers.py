import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tandemq.text.numbers import estimate, number, with_interval


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.3408371234, 0, "0.340837"),
        (0.8, 1e-15, "0.8"),
        (9998.99999999, 1e-6, "9999"),
        (1.23456789e-25, 0, "1.23457e-25"),
        (1.23456789e-10, 1e-13, "1.23e-10"),
        (0.123456789, 2e-4, "0.123"),
        (3e-17, 1e-14, "< 2e-14"),
        (-0.0, 0, "0"),
        (1e100, 0, "1e+100"),
        (None, 0, "undefined"),
        (math.nan, 0, "undefined"),
    ],
)
def test_a_number_shows_no_digit_that_its_error_could_change(value, error, text):
    assert number(value, error=error) == text


@pytest.mark.parametrize(
    ("bounds", "cells"),
    [
        ((0.256341, 0.255107, 0.257575), ("0.2563", "±0.0012")),
        ((12345.678, 12000.678, 12690.678), ("12350", "±340")),
        ((0.5, 0.25, 0.75), ("0.50", "±0.25")),
        ((0.0, 0.0, 3.21e-7), ("0", "0 to 3.3e-07")),
        ((0.002, 0.00051, 0.00801), ("0.0020", "0.0005 to 0.0081")),
        ((4.0, 4.0, 4.0), ("4", "constant")),
        ((0.123456, None, None), ("0.1235", "")),
        ((0.0, 0.0, math.inf), ("0", "0 to inf")),
        ((None, None, None), ("undefined", "")),
    ],
)
def test_an_estimate_stops_at_the_second_digit_of_its_half_width(bounds, cells):
    assert estimate(*bounds) == cells


def test_an_interval_that_is_not_symmetric_is_written_out():
    assert with_interval(0.002, 0.0005, 0.008) == "0.0020 (0.0005 to 0.0080)"


@settings(derandomize=True, deadline=None, database=None)
@given(st.floats(allow_nan=False, allow_infinity=False, min_value=-1e300, max_value=1e300))
def test_a_number_reads_back_to_six_digits(value):
    assert float(number(value)) == pytest.approx(value, rel=5.1e-6, abs=1e-320)
