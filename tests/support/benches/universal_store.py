"""A universal card's store on the compiled engine, and what it must make of a wall."""

import runpy
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from amaranth import Module, Signal

from rxcard.boards.catalog import find_board
from rxcard.gateware.pixel_path import source_tag
from rxcard.gateware.store.interface import WriteAction
from rxcard.gateware.store.universal.store import UniversalStore
from rxcard.planner.capacity import MOST_STYLES, UNIVERSAL_CORE_HZ
from rxcard.planner.store.choice import GIGABIT_PIXELS_PER_S
from rxcard.planner.store.parameters import StoreParameters, store_parameters
from rxcard.planner.store.universal import universal_sdram
from rxcard.sim.card.sdram import SdramStandIn
from rxcard.sim.engines.bench import Bench, Port
from rxcard.sim.engines.compiled import CompiledEngine
from rxcard.sim.trace import PS_PER_S
from support.benches.parameters import Loaded, load
from support.outside import ROOT, compiler
from support.walls import wall_plan

BOARD = "colorlight-5a-75e-v8.2"
ETHERNET = {"ethernet": {"address": "192.0.2.50/24"}}
DARK = -1
_TAG = source_tag(MOST_STYLES)
_COLOR_BITS = 32
_WALL_PORTS = ("write", "lines", "scratch_writes", "scratch_reads")
_PATIENCE = 400
_CORE_LIMIT = 0.9 * UNIVERSAL_CORE_HZ
"""A port that moves a word in nearly every cycle says nothing of the memory."""


def universal_plan(chip, size, *, board=BOARD, **tables):
    return wall_plan(chip, size, board=board, gateware="universal", input=ETHERNET, **tables)


def turned_wall(turns, down, board=BOARD):
    chains = runpy.run_path(ROOT / "benchmarks/full_wall.py")["turned_chains"](turns, 4, down, 64)
    timing = {"frame_rate": 60, "refresh": 3840}
    return universal_plan("DP3369S", (128, 64, 32), board=board, chain=chains, timing=timing)


def _bcm(board):
    wall, timing = {"columns": 4, "rows": 8}, {"frame_rate": 60, "refresh": 1920, "gray_bits": 12}
    return universal_plan("DP3246B", (64, 32, 16), board=board, wall=wall, timing=timing)


LARGE_WALLS = {
    "262,144 upright": partial(turned_wall, [0], 2, "colorlight-5a-75b-v8.0"),
    "262,144 in all four turns": partial(
        turned_wall, [0, 90, 180, 270], 2, "colorlight-5a-75b-v8.0"
    ),
    "262,144 in 4 MiB": partial(turned_wall, [0], 2, "colorlight-5a-75b-v7.0"),
    "524,288 upright": partial(turned_wall, [0], 4),
    "524,288 on end": partial(turned_wall, [90], 4),
    "65,536 with BCM": partial(_bcm, "colorlight-5a-75b-v8.0"),
    "65,536 with BCM in 4 MiB": partial(_bcm, "colorlight-5a-75b-v7.0"),
}


def noise(plan, seed=0):
    """A picture of 32-bit words. A wall with no white must not show their highest byte."""
    shape = plan.layout.height, plan.layout.width
    return np.random.default_rng(seed).integers(1 << _COLOR_BITS, size=shape)


def scanned(plan, picture):
    """Each line's pixels as `style << 32 | color`, or `DARK`, from the layout alone."""
    layout, wiring = plan.layout, plan.layout.wiring
    longest = max(len(chain.panels) for chain in layout.chains)
    found = np.full((wiring.scan, len(layout.chains), wiring.lanes, longest * wiring.outputs), DARK)
    colors = picture % (1 << 8 * len(plan.wall.panel.color_order))
    for number, chain in enumerate(layout.chains):
        x, y = (axis.swapaxes(0, 1) for axis in layout.pixels(chain))
        styles = np.repeat(plan.color.panel_styles[number], wiring.outputs)
        near = np.s_[: len(styles)] if wiring.is_dmx else np.s_[-len(styles) :]
        styles = styles if wiring.is_dmx else styles[::-1]
        found[:, number, :, near] = np.where(x < 0, DARK, styles << _COLOR_BITS | colors[y, x])

    slots = wiring.outputs_per_chip
    by_slot = np.moveaxis(found.reshape(*found.shape[:3], longest, -1, slots), -1, 1)
    ahead = np.roll(by_slot.reshape(-1, *by_slot.shape[2:]), -plan.wall.panel.slot_offset, axis=0)
    axes = ["line", "slot", "chain", "lane", "panel", "chip"]
    order = [axes.index(name) for name in ("line", *plan.driver.order)]
    return ahead.reshape(by_slot.shape).transpose(order).reshape(wiring.scan, -1)


class Rates(NamedTuple):
    """Words a second at each port."""

    reads: float
    writes: float
    scratch_reads: float
    scratch_writes: float


class UniversalRig:
    """One card, which runs on from wall to wall."""

    def __init__(self, board):
        compiler()
        target, m = find_board(board).target, Module()
        loaded = Loaded(StoreParameters(), lambda p: UniversalStore(p, target), resets_part=False)
        self.store = store = loaded.part
        self._sdram = universal_sdram(target)
        self._stand_in = SdramStandIn(self._sdram, store.sdram, store.phase_step, compiled=True)
        m.submodules += [loaded, self._stand_in]
        taking = Signal()
        m.d.comb += [store.loading.eq(loaded.loading), store.pixels.ready.eq(taking)]

        play = loaded.play | self._stand_in.play | {"taking": Port(taking, init=1)}
        collect = dict(self._stand_in.collect)
        into = {"write": store.write, "lines": store.lines}
        out_of = {"pixels": store.pixels}
        for name, port in (("scratch", store.scratch), ("staging", store.staging)):
            m.d.comb += port.words.ready.eq(taking)
            into |= {f"{name}_writes": port.writes, f"{name}_reads": port.reads}
            out_of[f"{name}_words"] = port.words
        for name, port in into.items():
            # The card resets the senders too, so what they had left to send is lost.
            is_lost = loaded.loading if "staging" not in name else 0
            play[name] = Port(port.payload, valid=port.valid, ready=port.ready | is_lost)
        collect |= {name: Port.out_of(port) for name, port in out_of.items()}
        for name in ("shown", "dropped"):
            collect[name] = Port(getattr(store, name), valid=getattr(store, name))
        clocks = {"sync": UNIVERSAL_CORE_HZ, "memory": self._sdram.clock_hz}
        watch = {"has_frame": store.has_frame}
        self._bench = Bench(m, clocks, watch, play, collect)

    def start(self, *, waits=True):
        self.engine = CompiledEngine(self._bench)
        self.engine.run(self._sdram.ready_s * waits)
        return self

    def load(self, plan):
        self.plan = plan
        self.engine.play("loading", 1)
        self.engine.run_cycles(max(map(self.engine.waiting, _WALL_PORTS)))
        offset = plan.wall.panel.slot_offset
        load(
            self.engine, store_parameters(plan.layout, plan.store, plan.color.panel_styles, offset)
        )
        for port in ("pixels", "scratch_words", "shown", "dropped"):
            self.engine.collected(port)

    @property
    def has_frame(self):
        return bool(self.engine.trace().packed[-1, 0] & 1)

    def broken_rules(self):
        return {v.rule for v in self._stand_in.violations(self.engine, self._sdram.clock_hz)}

    def write(self, x, y, colors, end=WriteAction.SHOW):
        fields = self.store.write.payload.shape()
        self.engine.play("write", colors | x << fields["x"].offset | y << fields["y"].offset)
        if end:
            self.engine.play("write", end.value << fields["action"].offset)

    def draw(self, picture, end=WriteAction.SHOW):
        y, x = np.indices(picture.shape)
        self.write(x, y, picture, end)

    def write_words(self, port, addresses, words):
        place = getattr(self.store, port).writes.payload.shape()["word"].offset
        self.engine.play(f"{port}_writes", words << place | addresses)

    def read_words(self, port, addresses):
        self.finish(f"{port}_writes")
        self.engine.play(f"{port}_reads", addresses)
        return self.take(f"{port}_words", len(addresses))[1]

    def ask(self):
        """Ask for a frame's lines."""
        lines = np.arange(self.plan.layout.wiring.scan)
        self.engine.play("lines", lines | (lines == 0) << self.store.lines.payload.shape().size - 1)

    def finish(self, port):
        """Run until a port has been played, and the queues behind it are empty."""
        for _ in range(_PATIENCE):
            if not (left := self.engine.waiting(port)):
                return self.engine.run_cycles(1500)
            self.engine.run_cycles(max(left, 500))
        raise TimeoutError(f"{port} has stalled")

    def take(self, port, count):
        """Run until so many values have come, and return them with their times."""
        parts = []
        for _ in range(_PATIENCE):
            parts.append(self.engine.collected(port))
            if (left := count - sum(len(times) for times, _ in parts)) <= 0:
                times, values = (np.concatenate(part) for part in zip(*parts, strict=True))
                return times, values.astype(np.int64)
            self.engine.run_cycles(max(left, 500))
        raise TimeoutError(f"{port} has stalled")

    def wait_for_frame(self):
        self.finish("write")
        for _ in range(_PATIENCE):
            if self.has_frame:
                return
            self.engine.run_cycles(500)
        raise TimeoutError("no frame was completed")

    @property
    def line_pixels(self):
        return self.plan.driver.lanes * self.plan.driver.outputs

    def scan(self):
        """A frame, in the form of `scanned`."""
        self.ask()
        return self.as_lines(self.take("pixels", self.plan.scan.lines * self.line_pixels)[1])

    def as_lines(self, pixels):
        lines = pixels.reshape(-1, self.line_pixels)
        last, dark, style = (lines >> _COLOR_BITS + f.offset & (1 << f.width) - 1 for _, f in _TAG)
        assert (last == (np.arange(self.line_pixels) == self.line_pixels - 1)).all()
        return np.where(dark, DARK, style << _COLOR_BITS | lines % (1 << _COLOR_BITS))

    def shows(self, plan, seed=0):
        """Load a wall, and say whether a picture comes out as it should."""
        picture = noise(plan, seed)
        self.load(plan)
        self.draw(picture)
        self.wait_for_frame()
        return np.array_equal(self.scan(), scanned(plan, picture))

    def saturate(self):
        """Read a frame while no other port that the plan counts ever pauses, and measure them all.

        Returns the frame, the time until its first pixel, and the rates from then on.
        """
        plan, engine, scratch = self.plan, self.engine, self.plan.driver.scratch
        pixels, turns = plan.scan.lines * self.line_pixels, plan.store.sdram.turns
        enough = [20_000 + 5 * pixels * turn // (4 * turns[0]) for turn in turns]
        y, x = np.divmod(np.arange(enough[1]), plan.layout.width)
        self.write(x, y % plan.layout.height, 0, end=None)
        engine.play("staging_reads", np.arange(enough[-1] - 20_000) % 5000)
        if scratch:  # Each run of writes is for another plane, in the same bank.
            run, word = np.divmod(np.arange(enough[3]), scratch.run)
            self.write_words("scratch", (run << 14 | word) % scratch.words, word)
            engine.play("scratch_reads", np.arange(enough[2]) % scratch.words)
        engine.run_cycles(3000)

        asked_ps, ports = engine.now_ps, ("write", "scratch_reads", "scratch_writes")
        before = np.array([engine.waiting(port) for port in ports])
        self.ask()
        times, values = self.take("pixels", pixels)
        moved = before - [engine.waiting(port) for port in ports]
        assert engine.waiting("write")
        after_first = pixels - plan.store.order.piece_pixels
        reads = after_first / (times[-1] - times[plan.store.order.piece_pixels - 1]) * PS_PER_S
        rates = Rates(reads, *(moved / (engine.now_ps - asked_ps) * PS_PER_S))
        self.finish("staging_reads")
        engine.collected("staging_words")
        return self.as_lines(values), (times[0] - asked_ps) / PS_PER_S, rates


def planned_rates(plan):
    scratch = plan.driver.scratch
    others = (scratch.reads_per_s, scratch.writes_per_s) if scratch else (0, 0)
    writes = plan.store.sdram.write_limit or GIGABIT_PIXELS_PER_S
    return Rates(*map(float, (plan.driver.reads_per_s, writes, *others)))


def spare_share(rig, plan):
    """What the worst served port gets of a busy memory, as a share of what the plan says it would.

    The frame must also be right, and its first pixel in time.
    """
    picture = noise(plan)
    rig.load(plan)
    rig.draw(picture)
    rig.wait_for_frame()
    frame, first_pixel_s, rates = rig.saturate()
    assert np.array_equal(frame, scanned(plan, picture))
    assert first_pixel_s <= plan.store.latency_s
    foreseen = np.minimum(np.divide(planned_rates(plan), plan.store.sdram.load), _CORE_LIMIT)
    return min(got / wanted for got, wanted in zip(rates, foreseen, strict=True) if wanted)


@cache
def universal_rig(board=BOARD):
    return UniversalRig(board)
