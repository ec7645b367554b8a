"""A simulated SPI flash: gateware that answers by itself, and a probe that records its pins.

    stand_in = FlashStandIn(pins, clock_hz)     # a submodule; add `play` and `collect` to the bench
    flash = stand_in.start(engine, FlashState.erased(PARTS["W25Q32JV"]), scale=0.001)
    engine.run(...)
    flash.violations(), flash.state(), flash.cut(time_ps, seed)

The record is replayed into `models.flash`, which judges both the controller and the stand-in.
"""

from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from amaranth import Cat, Const, Elaboratable, Module, Mux, Signal, Value
from amaranth.lib import data, memory

from rxcard.sim.engines.bench import Engine, Port, named_ram
from rxcard.sim.models.flash import PAGE_BYTES, FlashModel, FlashState, FlashWrite
from rxcard.sim.models.flash import FlashOpcode as Op
from rxcard.sim.models.panel import Violation
from rxcard.sim.trace import PS_PER_S, Times

_ADDRESS_BITS = 24
_ROW_BYTES = 8
_ERASED_BYTES = {Op.ERASE_4K: 1 << 12, Op.ERASE_32K: 1 << 15, Op.ERASE_64K: 1 << 16}
_SETUP = data.StructLayout(
    {"status": 16, "last_address": _ADDRESS_BITS, "asleep": 1, "has_write_status_2": 1}
)
_SPAN = data.StructLayout({"start": 32, "stop": 32})
_EVENT = data.StructLayout(
    {"sent": 8, "answered": 8, "stray_bits": 3, "selects": 1, "deselects": 1, "unsteady": 1}
)
"""CS falls, CS rises, or else a byte ends. `unsteady`: CS or COPI has changed as CLK rose."""
_JEDEC_ID_AT, _UNIQUE_ID_AT, _ID_ROWS = 0, 32, 64
"""The IDs' table is indexed by a byte's place in its command, from these rows."""


def _kept(shape: Any, name: str, init: int = 0) -> Any:
    """A register of the flash, which the card's reset does not reach."""
    return Signal(shape, name=name, init=init, reset_less=True)


class FlashStandIn(Elaboratable):
    """A flash of up to 16 MiB on `pins.cs_n`, `clk`, `copi` and `cipo`, in the domain "sync".

    CLK must stay low for two cycles or more. CIPO is spoiled for the cycle after CLK falls, and
    then holds its bit until CLK falls again. The part and all that it holds come from `start`.
    """

    def __init__(self, pins: Any, clock_hz: Fraction | int) -> None:
        self._pins, self._clock_hz = pins, clock_hz
        self._given, self._giving = Signal(_SETUP), Signal()
        self._event, self._notable = Signal(_EVENT), Signal()
        self.play = {"flash_setup": Port(self._given, valid=self._giving)}
        self.collect = {"flash": Port(self._event, valid=self._notable)}

        self._chip = Signal(_SETUP, reset_less=True)
        self._is_enabled = _kept(1, "is_enabled")
        self._timer = _kept(40, "timer")  # The cycles left of a write, or of waking
        self._is_waking = _kept(1, "is_waking")
        # The command so far.
        self._opcode = _kept(8, "opcode", Op.MODE_RESET)
        self._length = _kept(range(PAGE_BYTES + 5), "length")
        self._address = _kept(_ADDRESS_BITS, "address")
        # The write under way: it goes through the cells backwards, while the flash is busy.
        self._cursor = _kept(_ADDRESS_BITS, "cursor")
        self._steps = _kept(_ADDRESS_BITS, "steps")
        self._is_erasing = _kept(1, "is_erasing")

    def start(
        self,
        engine: Engine,
        state: FlashState,
        *,
        scale: float = 1,
        worst: bool = False,
        asleep: bool = False,
        on_write: Callable[[FlashWrite], None] = lambda write: None,
    ) -> "FlashProbe":
        """Put a flash in an engine that is at power-up. This needs no compile.

        `scale` shortens the busy times, down to 256 cycles for a program and one for every eight
        bytes of an erase. `on_write` hears of each write when the probe is next updated.
        """
        part = state.part
        least = {opcode: size // _ROW_BYTES for opcode, size in _ERASED_BYTES.items()}
        least |= dict.fromkeys((Op.ERASE_ALL, Op.ERASE_ALL_TOO), part.size_bytes // _ROW_BYTES)
        least |= {Op.PROGRAM: PAGE_BYTES}
        cycles = {
            opcode: max(round(seconds * self._clock_hz), least.get(Op(opcode), 1))
            for opcode, seconds in part.busy_times(worst=worst, scale=scale).items()
        }
        engine.write_ram("flash_cycles", [cycles.get(opcode, 0) for opcode in range(256)])
        # The cells are inverted, so that a RAM of zeros is an erased flash.
        engine.write_ram("flash_cells", ~np.frombuffer(state.contents, "<u8"))
        ids = bytearray(b"\xff" * _ID_ROWS)
        ids[_JEDEC_ID_AT + 1 : _JEDEC_ID_AT + 4] = part.jedec_id
        ids[_UNIQUE_ID_AT + 5 : _UNIQUE_ID_AT + 5 + part.unique_id_bytes] = state.unique_id
        engine.write_ram("flash_ids", list(ids))
        spans = [part.protected((bits & 31) << 2 | bits >> 5 << 14) for bits in range(64)]
        engine.write_ram("flash_protected", [s.start | s.stop << 32 if s else 0 for s in spans])
        setup: dict[int | str, int] = {
            "status": state.status & ~0x100,
            "last_address": part.size_bytes - 1,
            "asleep": asleep,
            "has_write_status_2": part.has_write_status_2,
        }
        engine.play("flash_setup", _SETUP.const(setup).as_bits())
        # Half a cycle more, so that no rounding decides on which side of the end an edge falls.
        busy_s = {opcode: float((n + 0.5) / self._clock_hz) for opcode, n in cycles.items()}
        return FlashProbe(engine, FlashModel(state, busy_s, asleep=asleep), on_write)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pins, event = self._pins, self._event
        m.submodules.cells = cells = named_ram("flash_cells", 64, (1 << _ADDRESS_BITS) // 8)
        m.submodules.page = page = memory.Memory(shape=8, depth=PAGE_BYTES, init=[])
        with m.If(self._giving):
            m.d.sync += self._chip.eq(self._given)
        with m.If(self._timer != 0):
            m.d.sync += self._timer.eq(self._timer - 1)
            self._add_writer(m, cells, page)

        was_selected, was_high = _kept(1, "was_selected"), _kept(1, "was_high")
        last_copi, unsteady = _kept(1, "last_copi"), _kept(1, "unsteady")
        bits, sent, answered = _kept(3, "bits"), _kept(7, "sent"), _kept(7, "answered")
        answer, driven = _kept(8, "answer", 0xFF), _kept(1, "driven", 1)
        rises, falls = pins.clk & ~was_high, was_high & ~pins.clk
        m.d.sync += [was_selected.eq(~pins.cs_n), was_high.eq(pins.clk), last_copi.eq(pins.copi)]
        m.d.comb += [
            pins.cipo.eq(pins.cs_n | driven ^ (falls & was_selected)),
            event.sent.eq(Cat(pins.copi, sent)),
            event.answered.eq(Cat(pins.cipo, answered)),
            event.stray_bits.eq(bits),
            event.selects.eq(~was_selected),
            event.deselects.eq(pins.cs_n),
            event.unsteady.eq(unsteady | pins.cs_n & rises),
        ]
        with m.If(~pins.cs_n):
            m.d.comb += self._notable.eq(~was_selected)
            with m.If(rises):
                m.d.sync += [bits.eq(bits + 1), sent.eq(event.sent), answered.eq(event.answered)]
                with m.If(~was_selected | (pins.copi != last_copi)):
                    m.d.sync += unsteady.eq(1)
                with m.If(bits == 7):
                    m.d.comb += self._notable.eq(1)
                    opcode, address = self._take_byte(m, event.sent, page)
                    self._choose_answer(m, answer, opcode, address, cells)
            with m.Elif(falls & was_selected):
                m.d.sync += [driven.eq(answer[7]), answer.eq(Cat(1, answer))]
        with m.Elif(was_selected):
            m.d.comb += self._notable.eq(1)
            self._act(m, is_whole=bits == 0)
            m.d.sync += [bits.eq(0), unsteady.eq(0), answer.eq(0xFF), driven.eq(1)]
            m.d.sync += [self._length.eq(0), self._opcode.eq(Op.MODE_RESET)]
        return m

    def _take_byte(self, m: Module, byte: Value, page: memory.Memory) -> tuple[Value, Value]:
        """Returns the opcode and the address, with this byte. An ignored command has no opcode."""
        length, kept = self._length, self._address
        is_status = byte.matches(Op.READ_STATUS, Op.READ_STATUS_2)
        is_deaf = Mux(
            self._timer != 0,
            self._is_waking | ~is_status,
            self._chip.asleep & (byte != Op.RELEASE),
        )
        opcode, address = Signal(8), Signal(_ADDRESS_BITS)
        m.d.comb += opcode.eq(Mux(length == 0, Mux(is_deaf, Op.MODE_RESET, byte), self._opcode))
        write = page.write_port()
        with m.If(length < 4):
            m.d.comb += address.eq(Cat(byte, kept))
        with m.Elif(opcode == Op.PROGRAM):
            m.d.comb += [write.addr.eq(kept), write.data.eq(byte), write.en.eq(1)]
            m.d.comb += address.eq(Cat((kept + 1)[:8], kept[8:]))
        with m.Else():
            m.d.comb += address.eq(kept + ((opcode == Op.READ) | (length > 4)))
        m.d.sync += [self._opcode.eq(opcode), kept.eq(address)]
        m.d.sync += length.eq(length + (length < PAGE_BYTES + 4))
        return opcode, address

    def _choose_answer(
        self, m: Module, answer: Value, opcode: Value, address: Value, cells: memory.Memory
    ) -> None:
        """Load the byte that goes out next."""
        status, place = self._chip.status, self._length + 1
        row = _look_up(m, cells, (address & self._chip.last_address)[3:])
        m.submodules.ids = ids = named_ram("flash_ids", 8, _ID_ROWS)
        with m.If((opcode == Op.READ) & (place >= 4) | (opcode == Op.FAST_READ) & (place >= 5)):
            m.d.sync += answer.eq(~row.word_select(address[:3], 8))
        with m.Elif(opcode == Op.READ_STATUS):
            is_busy = self._timer != 0
            m.d.sync += answer.eq(Cat(is_busy, is_busy | self._is_enabled, status[2:8]))
        with m.Elif(opcode == Op.READ_STATUS_2):
            m.d.sync += answer.eq(status[8:])
        with m.Elif(opcode.matches(Op.JEDEC_ID, Op.UNIQUE_ID) & (place < _UNIQUE_ID_AT)):
            m.d.sync += answer.eq(_look_up(m, ids, Cat(place[:5], opcode == Op.UNIQUE_ID)))
        with m.Elif((opcode == Op.RELEASE) & (place >= 4)):
            m.d.sync += answer.eq(_look_up(m, ids, _JEDEC_ID_AT + 3) - 1)
        with m.Else():
            m.d.sync += answer.eq(0xFF)

    def _act(self, m: Module, is_whole: Value) -> None:
        """Carry out the command as CS rises."""
        chip, opcode, length = self._chip, self._opcode, self._length
        m.submodules.cycles = cycles = named_ram("flash_cycles", len(self._timer), 256)
        wait = self._timer.eq(_look_up(m, cycles, opcode))
        begin = [wait, self._is_waking.eq(0), self._is_enabled.eq(0)]
        with m.If((opcode == Op.RELEASE) & chip.asleep):
            m.d.sync += [wait, self._is_waking.eq(1), chip.asleep.eq(0)]
        with m.Elif(is_whole & (length == 1) & opcode.matches(Op.WRITE_ENABLE, Op.WRITE_DISABLE)):
            m.d.sync += self._is_enabled.eq(opcode == Op.WRITE_ENABLE)
        with m.Elif(is_whole & (length == 1) & (opcode == Op.POWER_DOWN)):
            m.d.sync += chip.asleep.eq(1)
        with m.Elif(is_whole & self._is_enabled):
            self._write_status(m, begin)
            self._write_cells(m, begin)

    def _write_status(self, m: Module, begin: list[Any]) -> None:
        chip, opcode, length = self._chip, self._opcode, self._length
        last, before_last = self._address[:8], self._address[8:16]
        second = Mux(chip.has_write_status_2, chip.status[8:], 0)
        forms = [
            ((opcode == Op.WRITE_STATUS) & (length == 2), Cat(last, second)),
            ((opcode == Op.WRITE_STATUS) & (length == 3), Cat(before_last, last)),
            (
                (opcode == Op.WRITE_STATUS_2) & (length == 2) & chip.has_write_status_2,
                Cat(chip.status[:8], last),
            ),
        ]
        is_locked = chip.status[8]
        for is_this_form, status in forms:
            with m.If(is_this_form & ~is_locked):
                m.d.sync += [*begin, chip.status.eq(status & 0x43FC)]

    def _write_cells(self, m: Module, begin: list[Any]) -> None:
        chip, opcode, length = self._chip, self._opcode, self._length
        within = Signal(_ADDRESS_BITS)  # The bits of an address that the write spans, if any
        with m.If((opcode == Op.PROGRAM) & (length > 4)):
            m.d.comb += within.eq(PAGE_BYTES - 1)
        with m.If(opcode.matches(Op.ERASE_ALL, Op.ERASE_ALL_TOO) & (length == 1)):
            m.d.comb += within.eq(chip.last_address)
        for erase, size in _ERASED_BYTES.items():
            with m.If((opcode == erase) & (length == 4)):
                m.d.comb += within.eq(size - 1)

        m.submodules.protected = spans = named_ram("flash_protected", _SPAN.size, 64)
        protected = data.View(_SPAN, _look_up(m, spans, Cat(chip.status[2:7], chip.status[14])))
        address = self._address & chip.last_address
        is_clear = (address | within < protected.start) | (address & ~within >= protected.stop)
        with m.If((within != 0) & is_clear):
            m.d.sync += [*begin, self._is_erasing.eq(opcode != Op.PROGRAM)]
            with m.If(opcode == Op.PROGRAM):
                m.d.sync += self._cursor.eq(Cat((address - 1)[:8], address[8:]))
                m.d.sync += self._steps.eq(length - 4)
            with m.Else():
                m.d.sync += [self._cursor.eq(address | within), self._steps.eq(within[3:] + 1)]

    def _add_writer(self, m: Module, cells: memory.Memory, page: memory.Memory) -> None:
        """Erase a row of the cells in each cycle, or program a byte."""
        cursor, write = self._cursor, cells.write_port()
        with m.If(self._steps != 0):
            m.d.sync += self._steps.eq(self._steps - 1)
            m.d.comb += [write.addr.eq(cursor[3:]), write.en.eq(1)]
            with m.If(self._is_erasing):
                m.d.sync += cursor.eq(cursor - _ROW_BYTES)
            with m.Else():
                zeros = ~_look_up(m, page, cursor[:8]) << Cat(Const(0, 3), cursor[:3])
                m.d.comb += write.data.eq(_look_up(m, cells, cursor[3:]) | zeros)
                m.d.sync += cursor[:8].eq(cursor - 1)


def _look_up(m: Module, table: memory.Memory, index: Value | int) -> Value:
    port = table.read_port(domain="comb")
    m.d.comb += port.addr.eq(index)
    return port.data


class FlashProbe:
    """The flash of one run, as the model has it from the pins."""

    def __init__(
        self, engine: Engine, model: FlashModel, on_write: Callable[[FlashWrite], None]
    ) -> None:
        self._engine, self._model, self._on_write = engine, model, on_write

    def update(self) -> FlashModel:
        """Replay what the pins have done since the last call. An endless run must call this."""
        model, (times, values) = self._model, self._engine.collected("flash")
        events = {
            str(name): (values >> np.uint64(f.offset)).astype(np.uint8) & (1 << f.width) - 1
            for name, f in _EVENT
        }
        ends = events["deselects"] != 0
        detail = "CS or the data changes as the clock rises"
        model.violations.add("setup-hold", times[ends & (events["unsteady"] != 0)], detail)

        sent, expected = events["sent"].tobytes(), bytearray(events["answered"])
        known, first = len(model.writes), 0
        for edge in np.flatnonzero(events["selects"] | ends).tolist():
            expected[first:edge] = model.exchange(times[first:edge], sent[first:edge])
            if ends[edge]:
                model.deselect(int(times[edge]), int(events["stray_bits"][edge]))
            else:
                model.select(int(times[edge]))
            first = edge + 1
        expected[first:] = model.exchange(times[first:], sent[first:])
        self._compare(times, events, expected)
        for write in model.writes[known:]:
            self._on_write(write)
        return model

    def _compare(self, times: Times, events: Mapping[str, Any], expected: bytearray) -> None:
        wrong = np.flatnonzero(events["answered"] != np.frombuffer(expected, np.uint8))
        if len(wrong):
            # The bytes themselves stay out of the report, since they may be those of a key.
            detail = "the bits on the data output at the clock's rising edges are not the flash's"
            self._model.violations.add("wrong-answer", times[wrong], detail)

    def violations(self) -> list[Violation]:
        """Every rule that has been broken so far, guesses too."""
        return self.update().violations.report()

    def writes(self) -> list[FlashWrite]:
        """The programs, erases and status writes so far, with their times."""
        return self.update().writes

    def state(self) -> FlashState:
        """What the flash keeps once the write under way has ended."""
        return self.update().state()

    def cut(self, time_ps: int, seed: int = 0) -> FlashState:
        """What the next power-up finds, had the power failed at this time of the run so far."""
        if not 0 <= time_ps <= self._engine.now_ps:
            raise ValueError(f"the run has not been at {time_ps / PS_PER_S} s")
        return self.update().cut(time_ps, seed)
