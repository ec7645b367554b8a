"""Whatever a configuration says of its pins, no row is held, and a change of walls is dark."""

from amaranth import Cat, Module, Signal

from rxcard.gateware.changeover import Changeover
from rxcard.gateware.connector import pins_by_name
from rxcard.gateware.parameters import ParameterFile
from rxcard.planner.universal.pins import PinParameters, level_bit
from support.claims import Claim, before, check, check_fails, count_of, ever
from support.proof import Saboteur

STILL_BITS, FADE_BITS = 4, 3
LONGEST_LEAVE = 2**FADE_BITS + 20


def watched(fault=None):
    m = Module()
    levels = ParameterFile(PinParameters()).parameters
    part = Changeover(levels, ["J1", "J2"], fade_bits=FADE_BITS, still_bits=STILL_BITS)
    m.submodules.part = part = Saboteur(part, fault) if fault else part
    numbers = [levels.has_wall, levels.idle, levels.inverted]
    inputs = [part.loading, part.probing, part.frame_start, *numbers]
    inputs += [*pins_by_name(part.driven).values(), *pins_by_name(part.probed).values()]
    pins = pins_by_name(part.pins)
    rows = Cat(pins.pop(name) for name in "abcde")
    return m, part, levels, inputs, rows, pins


def moving_rows(fault=None):
    """The parameters, too, may do anything in any cycle."""
    m, part, _, inputs, rows, _ = watched(fault)
    still_for = count_of(m, 1, clear=rows != before(m, rows), most=2**STILL_BITS)
    rules = {"no row is held": still_for < 2**STILL_BITS}
    return Claim(m, inputs, rules, goal=still_for == 2**STILL_BITS // 2, given=~part.probing)


def dark_change(fault=None):
    """The management changes parameters only once it is dark, and loads until it has been."""
    m, part, levels, inputs, _, pins = watched(fault)
    numbers = Cat(levels.has_wall, levels.idle, levels.inverted)
    was_loading = before(m, part.loading, init=1)
    given = ~part.probing & (part.is_dark & part.loading | (numbers == before(m, numbers)))
    given &= part.loading | ~was_loading | before(m, part.is_dark)

    old_idle = Signal.like(levels.idle)
    with m.If(~part.held):
        m.d.sync += old_idle.eq(levels.idle)
    was_shown = Signal()
    m.d.sync += was_shown.eq(~part.held | was_shown & part.loading)
    is_idle = Cat(pin == old_idle[level_bit(name)] for name, pin in pins.items()).all()
    waited = count_of(m, ~part.is_dark, clear=~part.loading | part.is_dark, most=LONGEST_LEAVE)
    rules = {
        "the old wall's dark levels": ~(part.is_dark & was_shown) | is_idle,
        "the display is held": ~part.is_dark | part.held,
        "the wait ends": waited < LONGEST_LEAVE,
    }
    return Claim(m, inputs, rules, goal=part.is_dark & was_shown & ever(m, part.black), given=given)


def test_the_rows_keep_moving():
    check(moving_rows)


def test_a_change_is_dark():
    check(dark_change)


def passes_the_rows_on(m, outside, inside):
    m.d.comb += [getattr(outside.pins, n).eq(getattr(inside.driven, n)) for n in "abcde"]


def passes_oe_on(m, outside, inside):
    m.d.comb += outside.pins.oe.eq(inside.driven.oe)


def test_that_fails_if_a_pin_goes_round():
    check_fails(moving_rows(passes_the_rows_on), "no row is held")
    check_fails(dark_change(passes_oe_on), "the old wall's dark levels")
