import json
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import Field, ValidationError

from rxcard.config.section import BadValueError, Section
from rxcard.config.units import Hertz, Number, parse_quantity, show

UNITS = st.sampled_from(["", "Hz", "s", "A", "V", "Ohm"])


@pytest.mark.parametrize(
    ("unit", "value", "spellings"),
    [
        ("Hz", "12.5e6", ["12.5 MHz", "12,5mhz", " 12.5\xa0MHZ ", "12M5", 12.5e6, "12,500,000"]),
        ("Hz", "3840", [3840, "3840", "3 840 Hz", "3'840", "3_840", "3.840 kHz", "3,84k"]),
        ("Hz", "60000/1001", ["60000/1001", "60000 / 1001 fps"]),
        ("s", "5e-7", ["500 ns", "0.5us", "0,5 \xb5s", "0.5 \u03bcs", "500NS", 5e-7, "0,500 us"]),
        ("A", "1/100", ["10 mA", "10MA", 0.01, ".01 A"]),
        ("V", "3.3", ["3.3 V", "3V3", "3,3v", "3300 mV"]),
        ("Ohm", "4700", ["4k7", "4.7k", "4,7 k\u2126", "4.7 k\u03a9", "4700R", "4.7 KOhms"]),
        ("Ohm", "1e6", ["1M", "1 MOhm"]),
        ("", "1/2", [0.5, "50 %", "50%", "0,5", Fraction(1, 2)]),
        ("", "1234.5", ["1,234.5", "1.234,5"]),
    ],
)
def test_spellings_are_exact(unit, value, spellings):
    assert {parse_quantity(spelling, unit) for spelling in spellings} == {Fraction(value)}


@pytest.mark.parametrize(
    ("value", "unit", "message"),
    [
        ("3,840", "Hz", "Write 3840 or 3.840"),
        ("3,125 MHz", "Hz", "thousands or decimals"),
        ("5 V", "Hz", "not a quantity in Hz"),
        ("1 mOhm", "Ohm", "not a quantity"),
        ("1.2.3", "", "not a number"),
        ("1/0", "", "not a number"),
        ("nan", "", "not a number"),
        (float("nan"), "", "not a number"),
        (float("inf"), "s", "not a quantity"),
        (True, "", "true is not a number"),
        ([1], "", "a list is not"),
        (-1, "A", "negative"),
        ("-1 A", "A", "negative"),
        ("1e999999999", "", "out of all range"),
        (1e-300, "s", "out of all range"),
        pytest.param(10**5000, "", "out of all range", id="huge"),
        pytest.param("9" * 10_000, "", "not a number", id="long"),
    ],
)
def test_refusals(value, unit, message):
    with pytest.raises(BadValueError, match=message):
        parse_quantity(value, unit)


def test_show():
    assert show(Fraction(17_391_304), "Hz") == "17.39 MHz"
    assert show(999_990, "Hz") == "1 MHz"
    assert show(Fraction(1, 2_000_000), "s") == "500 ns"
    assert show(0.5, "Hz") == "0.5 Hz"
    assert show(0, "A") == "0 A"
    assert show(0.5, "") == "0.5"


@settings(derandomize=True, deadline=None)
@given(st.floats(1e-13, 1e13), UNITS)
def test_what_is_shown_reads_back(value, unit):
    assert float(parse_quantity(show(value, unit), unit)) == pytest.approx(value, rel=1e-3, abs=0)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.text("0123456789.,_' eE+-/%kMmRVHz\xb2\u0663", max_size=12), UNITS)
def test_any_text_is_a_quantity_or_a_refusal(text, unit):
    try:
        assert parse_quantity(text, unit) >= 0
    except BadValueError as error:
        assert error.cause


class Timing(Section):
    clock: Hertz | None = Field(None, gt=0, le=30_000_000)
    phase: Number = Field(Fraction(1, 2), ge=Fraction(1, 4), lt=1)


def test_bounds_apply_to_the_parsed_value():
    assert Timing(clock="30 MHz").clock == 30_000_000
    for bad in ({"clock": "31 MHz"}, {"clock": 0}, {"phase": "20 %"}):
        with pytest.raises(ValidationError):
            Timing(**bad)


def test_bounds_reach_the_json_schema():
    schema = json.dumps(Timing.model_json_schema())
    clock, phase = json.loads(schema)["properties"].values()
    assert (clock["exclusiveMinimum"], clock["maximum"]) == (0, 30_000_000)
    assert (phase["minimum"], phase["exclusiveMaximum"]) == (0.25, 1)
    assert '"gt"' not in schema
