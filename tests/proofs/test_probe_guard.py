"""No program of a universal card's probe holds a row, or keeps the pins from the wall."""

import pytest
from amaranth import Cat, Module, Signal

from rxcard.gateware.management import probe as network_probe
from rxcard.gateware.management.probe import NetworkProbe, ProbeGuard
from rxcard.gateware.probe import RUN, ProbeSequencer
from rxcard.planner.capacity import UNIVERSAL_CORE_HZ
from rxcard.planner.probe import Request
from support.claims import Claim, before, check, check_fails, count_of
from support.proof import sabotaged

WATCHDOG = 7
BEAT = 2
LATENCY = 4 + BEAT - 1


@pytest.fixture
def watched_probe(monkeypatch):
    """Any request may come in any cycle, and any run, to be played at any pace."""

    def make():
        m = Module()
        anything, tick = Signal(2 + RUN.size), Signal()

        def any_program(m, outside, inside):
            m.d.comb += Cat(outside.busy, outside.o.valid, outside.o.payload).eq(anything)

        monkeypatch.setattr(network_probe, "ProbeSequencer", sabotaged(ProbeSequencer, any_program))
        monkeypatch.setattr(network_probe, "add_program", lambda *_: None)
        monkeypatch.setattr(network_probe, "_WATCHDOG_BITS", (WATCHDOG // BEAT).bit_length())
        monkeypatch.setattr(NetworkProbe, "_add_tick", lambda *_: tick)
        probe = NetworkProbe(UNIVERSAL_CORE_HZ, watchdog_s=WATCHDOG / UNIVERSAL_CORE_HZ)
        m.submodules.probe = probe
        runs, arrives = probe.port.playing, probe.port.requests.valid
        request = probe.port.requests.payload

        told_to_end = Signal()
        m.d.sync += told_to_end.eq(runs & (told_to_end | arrives & (request != Request.KEEP)))
        moves = probe.address != before(m, probe.address)
        most = WATCHDOG + LATENCY
        still_for = count_of(m, runs, clear=moves | ~runs, most=most)
        late_for = count_of(m, told_to_end, clear=~runs, most=most)
        silent_for = count_of(m, ~arrives, clear=arrives, most=2 * most)
        at_rest = probe.oe & (Cat(probe.data, probe.address, probe.clk, probe.lat) == 0)
        rules = {
            "no row is held": still_for <= most,
            "it ends when told": late_for <= most,
            "a silence frees the pins": ~probe.playing | (silent_for <= 2 * most),
            "at rest between programs": at_rest | before(m, runs),
            "it has the pins while it plays": at_rest | probe.playing,
        }
        goal = (still_for == WATCHDOG) & ~probe.oe & (probe.address != 0)
        return Claim(m, [anything, tick, arrives, request], rules, goal)

    return make


def test_the_probe_keeps_its_rules(watched_probe):
    check(watched_probe)


def sees_rows_move(m, outside, inside):
    m.d.comb += inside.address.eq(~before(m, inside.address))


def hears_only_keep(m, outside, inside):
    with m.If(inside.running):
        m.d.comb += inside.requests.payload.eq(Request.KEEP)


def hears_keep_in_a_silence(m, outside, inside):
    with m.If(~outside.requests.valid):
        m.d.comb += [inside.requests.valid.eq(1), inside.requests.payload.eq(Request.KEEP)]


@pytest.mark.parametrize(
    ("fault", "rule"),
    [
        (sees_rows_move, "no row is held"),
        (hears_only_keep, "it ends when told"),
        (hears_keep_in_a_silence, "a silence frees the pins"),
    ],
)
def test_that_fails_if(fault, rule, watched_probe, monkeypatch):
    monkeypatch.setattr(network_probe, "ProbeGuard", sabotaged(ProbeGuard, fault))
    check_fails(watched_probe(), rule)
