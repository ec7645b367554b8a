"""Signals between two clocks pass a synchronizer. No simulation would show that one does not."""

import pytest
from amaranth import Cat, ClockDomain, ClockSignal, Instance, Module, Mux, ResetSignal, Signal
from amaranth.lib import cdc, fifo, memory

from rxcard.boards.catalog import find_board
from rxcard.boards.top.platform import platform_for
from rxcard.boards.top.top import Top
from rxcard.config.errors import InputError
from rxcard.gateware.card import Card
from rxcard.gateware.crossings import check_crossings, count_by_kind, find_crossings
from support.outside import ROOT
from support.walls import plan_of, quick_plan

SAFE = {"safe_crossing": "steady"}


def two_clocks(**options):
    """A module with a counter in the domain "other"."""
    m = Module()
    m.domains.other = ClockDomain()
    count = Signal(3, **options)
    m.d.other += count.eq(count + 1)
    return m, count


def stages(m, value, number=2, domain="sync", **options):
    """A chain of registers, written by hand."""
    chain = [Signal(len(value), name=f"stage{n}", **options) for n in range(number)]
    m.d[domain] += [late.eq(early) for early, late in zip([value, *chain], chain, strict=False)]
    return chain


def kinds(m, ports=()):
    return [str(crossing.kind) for crossing in find_crossings(m, ports)]


def on_its_board(plan):
    platform = platform_for(find_board(plan.wall.board))
    platform.prepare(Top(Card(plan), plan.core_hz))
    return find_crossings(platform._design)


def test_a_card_with_video_and_spi_on_its_board():
    inputs = {"video": {}, "spi": {}}
    found = on_its_board(quick_plan("plain", (16, 4, 2), board="ulx3s-25f", input=inputs))
    assert count_by_kind(found).keys() == {"synchronizer", "reset synchronizer", "FIFO memory"}
    assert {crossing.source_domain for crossing in found} == {"sync", "video", "spi"}


def test_a_card_with_ethernet_and_sdram_on_its_board():
    found = on_its_board(plan_of(ROOT / "examples/ethernet.toml"))
    assert count_by_kind(found) == {"synchronizer": 19, "reset synchronizer": 2, "FIFO memory": 7}
    pairs = {(crossing.source_domain, crossing.destination_domain) for crossing in found}
    assert pairs == {("sync", "rgmii"), ("rgmii", "sync"), ("sync", "memory"), ("memory", "sync")}


def test_a_crossing_has_its_domains_its_registers_and_its_width():
    m, count = two_clocks()
    m.submodules.inner = inner = Module()
    inner.submodules.gray = cdc.FFSynchronizer(count[1:], Signal(2))
    (found,) = find_crossings(m)
    assert (found.kind, found.width, found.is_fault) == ("synchronizer", 2, False)
    assert str(found) == "inner.gray.stage0 (sync) takes count (other)"


def enabled(m, count):
    with m.If(stages(m, Signal(), 1)[0]):
        stages(m, count)


def vendor_flip_flops(m, count):
    level = count[0]
    for _ in range(2):
        early, level = level, Signal()
        m.submodules += Instance("SB_DFF", i_C=ClockSignal(), i_D=early, o_Q=level)


def shift_register(m, count):
    shift = Signal(3)
    m.d.sync += [shift.eq(Cat(count[0], shift)), Signal().eq(shift[1] ^ shift[2])]


def pulses(m, count):
    m.submodules.pulses = pulses = cdc.PulseSynchronizer("other", "sync")
    m.d.comb += pulses.i.eq(count == 5)


@pytest.mark.parametrize(
    "add",
    [
        lambda m, count: stages(m, count),
        lambda m, count: stages(m, ~count[0], 3, reset_less=True),
        enabled,
        vendor_flip_flops,
        shift_register,
        pulses,
    ],
)
def test_a_synchronizer_is_told_by_its_shape(add):
    m, count = two_clocks()
    add(m, count)
    assert kinds(m) == ["synchronizer"]


def first_stage_read(m, count):
    first, second = stages(m, count[0])
    m.d.sync += Signal().eq(first & ~second)


def first_stage_forks(m, count):
    stages(m, stages(m, count[0])[0], 1)


def enabled_from_afar(m, count):
    held = Signal(8)
    with m.If(count[0]):
        m.d.sync += held.eq(held + 1)


def logic_between_stages(m, count):
    stages(m, stages(m, count[:2], 1)[0].all(), 1)


def address_from_afar(m, count):
    m.submodules.table = table = memory.Memory(shape=8, depth=8, init=[])
    m.d.comb += table.read_port().addr.eq(count)


def vendor_memory(m, count):
    m.submodules += Instance("SB_SPRAM256KA", i_CLOCK=ClockSignal(), i_ADDRESS=count)


def through_a_vendor_gate(m, count):
    both = Signal()
    m.submodules += Instance("LUT4", i_A=count[0], i_C=count[1], o_Z=both)
    stages(m, both)


def reset_from_afar(m, count, is_async=False):
    m.domains.sync = ClockDomain(async_reset=is_async)
    timer = Signal(4)
    m.d.comb += ResetSignal().eq(count[2])
    m.d.sync += timer.eq(timer + 1)


def decoded_reset(m, count):
    m.submodules += cdc.AsyncFFSynchronizer(count == 5, Signal())


def divided_clock(m, count):
    m.domains.sync = ClockDomain()
    m.d.comb += ClockSignal().eq(count[2])
    stages(m, count[0], 1)


@pytest.mark.parametrize(
    ("add", "fault"),
    [
        (lambda m, count: stages(m, count, 1), "unsynchronized"),
        (lambda m, count: stages(m, count.xor()), "may glitch"),
        (lambda m, count: stages(m, Mux(count[0], count[1], 0)), "may glitch"),
        (first_stage_read, "first stage used"),
        (first_stage_forks, "first stage used"),
        (enabled_from_afar, "unsynchronized"),
        (logic_between_stages, "unsynchronized"),
        (address_from_afar, "unsynchronized"),
        (vendor_memory, "unsynchronized"),
        (through_a_vendor_gate, "may glitch"),
        (reset_from_afar, "unsynchronized"),
        (lambda m, count: reset_from_afar(m, count, is_async=True), "unsynchronized"),
        (decoded_reset, "may glitch"),
        (divided_clock, "unsynchronized"),
    ],
)
def test_a_bad_crossing_is_found_unless_its_source_is_accepted(add, fault):
    for attrs, kind in (({}, fault), (SAFE, "accepted")):
        m, count = two_clocks(attrs=attrs)
        add(m, count)
        assert kinds(m) == [kind]


def test_a_first_stage_must_not_leave_the_design():
    m, count = two_clocks()
    assert kinds(m, stages(m, count)[:1]) == ["first stage used"]


def test_either_of_two_resets_may_go_through_a_reset_synchronizer():
    m, count = two_clocks()
    m.submodules += cdc.AsyncFFSynchronizer(count[0] | count[1], Signal(), stages=3)
    assert kinds(m) == ["reset synchronizer"]


@pytest.mark.parametrize("kind", [fifo.AsyncFIFO, fifo.AsyncFIFOBuffered])
def test_amaranths_fifos_pass(kind):
    m, count = two_clocks()
    m.submodules.queue = queue = kind(width=3, depth=8, r_domain="sync", w_domain="other")
    m.d.other += [queue.w_data.eq(count), queue.w_en.eq(count[0])]
    m.d.sync += queue.r_en.eq(queue.r_data[0])
    counts = count_by_kind(find_crossings(m))
    assert counts.pop("accepted", 0) == (kind is fifo.AsyncFIFOBuffered)
    assert counts == {"synchronizer": 2, "FIFO memory": 1}


@pytest.mark.parametrize("read_domain", ["sync", "comb"])
@pytest.mark.parametrize(
    ("has_handshake", "attrs", "kind"),
    [(True, {}, "FIFO memory"), (False, {}, "unsynchronized"), (False, SAFE, "accepted")],
)
def test_a_memory_with_two_clocks_needs_a_handshake(read_domain, has_handshake, attrs, kind):
    m, count = two_clocks()
    m.submodules.ram = ram = memory.Memory(shape=8, depth=8, init=[], attrs=attrs)
    m.d.comb += ram.write_port(domain="other").addr.eq(count)
    m.d.sync += Signal(8).eq(ram.read_port(domain=read_domain).data)
    if has_handshake:
        stages(m, count[2])
    found = [(each.kind, each.width) for each in find_crossings(m) if each.sources == ("ram",)]
    assert found == [(kind, 8)]


def test_a_vendors_cell_with_two_clocks_is_listed():
    m, _ = two_clocks()
    m.submodules.ram = Instance("DP16KD", i_CLKA=ClockSignal("other"), i_CLKB=ClockSignal())
    assert kinds(m) == ["unchecked cell"]


@pytest.mark.parametrize(("divider", "found"), [(10, []), (7, ["unsynchronized"])])
def test_one_pll_at_one_rate_is_one_clock(divider, found):
    m, count = two_clocks()
    m.domains.sync = ClockDomain()
    outputs = {"o_CLKOP": ClockSignal(), "o_CLKOS": ClockSignal("other")}
    m.submodules += Instance("EHXPLLL", p_CLKOP_DIV=10, p_CLKOS_DIV=divider, **outputs)
    stages(m, count, 1)
    assert kinds(m) == found


def test_a_clock_and_its_inverse_are_one_clock():
    m, count = two_clocks()
    m.d.comb += ClockSignal("other").eq(~ClockSignal())
    stages(m, count, 1)
    assert kinds(m) == []


def test_a_reason_covers_only_the_way_that_it_is_on():
    m, count = two_clocks()
    steady, marked, sum_, copy = Signal(attrs=SAFE), Signal(attrs=SAFE), Signal(2), Signal()
    for signal, name in ((marked, "marked"), (sum_, "sum"), (copy, "copy")):
        signal.name = name
    m.d.comb += steady.eq(~count[0])
    m.d.sync += [marked.eq(count[1]), sum_.eq(steady + count[1]), copy.eq(steady)]
    found = {each.destination: (each.kind, each.reason) for each in find_crossings(m)}
    accepted = ("accepted", "steady")
    assert found == {"marked": accepted, "copy": accepted, "sum": ("unsynchronized", "")}


def test_long_logic_meets_no_limit_of_recursion():
    m, count = two_clocks()
    level = count[0]
    for _ in range(1100):
        early, level = level, Signal()
        m.d.comb += level.eq(early ^ count[1])
    stages(m, level)
    assert kinds(m) == ["may glitch"]


def test_the_error_names_the_registers_and_the_remedies():
    m, count = two_clocks()
    stages(m, count.xor())
    for number in range(6):
        m.d.sync += Signal(name=f"taken{number}").eq(count[0])
    told = (
        r"7 clock crossings are not safe: stage0 \(sync\) takes count \(other\) through logic.*"
        r"taken0 \(sync\) .* no synchronizer.*and 2 more\. Put a register.*AsyncFIFO.*safe_crossing"
    )
    with pytest.raises(InputError, match=told):
        check_crossings(find_crossings(m))
