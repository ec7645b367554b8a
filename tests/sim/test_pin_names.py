"""A misspelt pin is an InputError with a suggestion, and still a ValueError."""

import pytest

from rxcard import api
from rxcard.sim.captures.vcd import write_vcd
from rxcard.sim.models import Hardware, Led, Trace, observe

TRACE = Trace.from_levels([0, 1000], dict.fromkeys(("clk", "lat", "oe", "j1_r1"), (0, 1)), 2000)
USES = {
    "level": lambda: TRACE.level("j1r1"),
    "changes": lambda: TRACE.changes("j1r1"),
    "lows": lambda: TRACE.lows("j1r1"),
    "inverted": lambda: TRACE.inverted(["oe", "j1r1"]),
    "only": lambda: TRACE.only(["clk", "j1r1"]),
    "mask": lambda: TRACE.mask(["j1r1"]),
    "moving": lambda: TRACE.moving(["j1r1"]),
    "outputs": lambda: observe(TRACE, Hardware("plain", {"j1r1": 16}, 2)),
    "open_leds": lambda: Hardware("plain", {"j1_r1": 16}, 2, open_leds={Led("j1r1", 0, 0)}),
}


@pytest.mark.parametrize("use", USES)
def test_the_nearest_pin_is_suggested(use):
    with pytest.raises(api.InputError, match=r'j1r1.*Did you mean "j1_r1"') as refusal:
        USES[use]()
    assert isinstance(refusal.value, ValueError)


def test_a_mask_may_name_connector_pins_that_the_trace_lacks():
    assert TRACE.mask(["lat", "e", "j2_b2"]).tolist() == [2]


@pytest.mark.parametrize("pins", [{"lat": "latt"}, {"latt": "lat"}])
def test_a_captures_pins_get_a_suggestion_too(pins, tmp_path):
    write_vcd(TRACE, path := tmp_path / "pins.vcd")
    with pytest.raises(api.InputError, match='Did you mean "lat"'):
        api.decode(path, pins=pins)
