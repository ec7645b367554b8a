"""No configuration can hold a row lit, or skip the blanking between rows."""

from dataclasses import fields

import pytest
from amaranth import Module, Signal

from rxcard.gateware.driver import row_guard
from rxcard.gateware.driver.row_guard import RowGuard
from rxcard.gateware.parameters import ParameterFile
from rxcard.planner.driver.rows import GUARD_BLANKING_CYCLES, RowParameters
from support.claims import Claim, before, check, check_fails, count_of
from support.proof import Saboteur

HOLD_BITS = 4


def watched_guard(fault=None):
    """Every input and every parameter may do anything in any cycle, and so may the table."""
    m = Module()
    rows = ParameterFile(RowParameters()).parameters
    guard = RowGuard(rows, hold_bits=HOLD_BITS)
    m.submodules.guard = guard = Saboteur(guard, fault) if fault else guard
    numbers = [getattr(rows, each.name) for each in fields(rows) if each.name != "rows"]
    inputs = [guard.line, guard.extra_cycles, guard.asks, guard.between_lines, *numbers]
    inputs += [rows.rows.writing, rows.rows.index, rows.rows.row]

    changes = guard.address != before(m, guard.address)
    begins = guard.active & ~before(m, guard.active)
    light = guard.active & (begins | ~rows.oe_is_clock)
    was_active, was_lit, has_left = Signal(), Signal(), Signal()
    m.d.sync += was_active.eq(guard.active | was_active & ~changes)
    m.d.sync += was_lit.eq(begins | was_lit & ~changes)
    leaves = changes & was_lit
    m.d.sync += has_left.eq(has_left | leaves)
    held_for = count_of(m, was_active, clear=changes, most=2**HOLD_BITS)
    dark_for = count_of(m, 1, clear=leaves, most=GUARD_BLANKING_CYCLES)
    steady_for = count_of(m, guard.tripped, clear=changes, most=2**HOLD_BITS)
    rules = {
        "no row is held": changes | (held_for < 2**HOLD_BITS - 1),
        "dark as the row changes": ~(light & changes),
        "blanking": ~(light & has_left) | (dark_for >= GUARD_BLANKING_CYCLES),
        "dark once tripped": ~(guard.active & guard.tripped),
        "moving once tripped": steady_for < 2**HOLD_BITS - 1,
        "no light unasked": guard.asks | ~guard.active,
    }
    return Claim(m, inputs, rules, goal=guard.tripped & has_left & (steady_for == 1))


def test_the_guard_keeps_its_rules():
    check(watched_guard)


def lights_when_asked(m, outside, inside):
    m.d.comb += outside.active.eq(inside.asks & (inside.address == before(m, inside.address)))
    m.d.comb += outside.tripped.eq(0)


def holds_its_pins(m, outside, inside):
    with m.If(inside.tripped):
        m.d.comb += outside.address.eq(0)


@pytest.mark.parametrize(
    ("fault", "rule"), [(lights_when_asked, "blanking"), (holds_its_pins, "no row is held")]
)
def test_that_fails_if(fault, rule):
    check_fails(watched_guard(fault), rule)


def test_a_shorter_blanking_is_noticed(monkeypatch):
    monkeypatch.setattr(row_guard, "GUARD_BLANKING_CYCLES", GUARD_BLANKING_CYCLES - 1)
    check_fails(watched_guard(), "blanking")
