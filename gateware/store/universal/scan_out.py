"""Scan-out from parameters. planner/store/scan_parameters.py says what its tables hold."""

from collections.abc import Sequence

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, memory, stream

from rxcard.gateware.counters import NestedCounter, Parameter, choose
from rxcard.gateware.parameters import block_read, table_memory
from rxcard.gateware.pixel_path import pixel_layout, source_signature, source_tag
from rxcard.gateware.store.scan_out import LookupPipeline, PieceBuffer, ReadGenerator
from rxcard.gateware.store.universal.blocks import add_address
from rxcard.gateware.streams import fires
from rxcard.planner.capacity import LINE_BITS, MOST_STYLES, SIDE_BITS
from rxcard.planner.parameters import Rows
from rxcard.planner.store.parameters import FrameParameters
from rxcard.planner.store.scan_parameters import (
    CHIP_SLOT_BITS,
    OUTPUT_BITS,
    PANEL_BITS,
    PIECE_ORDERS,
    UNCONNECTED,
    ScanOutParameters,
)
from rxcard.planner.store.universal import BUFFER_PIXELS

READ_TAG = data.StructLayout({"dark": 1})
"""The line buffer works out the rest of a pixel's tag, which keeps the SDRAM's FIFOs narrow."""


class LoadedCounter(NestedCounter):
    """A line's counters, whose radices are loaded. They nest in one of several `orders`.

    Each knows a cycle ahead that it is at its end, so no comparator lies on the way of a carry.
    """

    def __init__(
        self,
        m: Module,
        scan: ScanOutParameters[Parameter],
        orders: Sequence[Sequence[str]],
        tick: Value,
    ) -> None:
        self._order = scan.order
        radices = {name: Value.cast(value) for name, _, value in scan.radices.items()}
        self.digits = {name: Signal(len(radix) - 1, name=name) for name, radix in radices.items()}
        arrived = {name: Signal(name=f"{name}_arrived") for name in radices}
        self._ends = {name: arrived[name] | radix[-1] for name, radix in radices.items()}
        self.carries = {
            name: self.at_ends([order[order.index(name) + 1 :] for order in orders])
            for name in radices
        }
        self.last = Cat(self._ends.values()).all()
        for name, digit in self.digits.items():
            with m.If(tick & self.carries[name]):
                m.d.sync += [digit.eq(digit + 1), arrived[name].eq(digit == radices[name][:-1])]
                with m.If(self._ends[name]):
                    m.d.sync += [digit.eq(0), arrived[name].eq(0)]

    def at_ends(self, groups: Sequence[Sequence[str]]) -> Value:
        """Whether some counters are all at their ends. `groups` names them for each order."""
        ends = []
        for name, end in self._ends.items():
            counts = choose([int(name in group) for group in groups], self._order)
            ends.append(end | (counts == 0))
        return Cat(ends).all()


def _panel_row(chain: Value, panel: Value) -> Value:
    """As the planner's `panel_row`."""
    return panel | Cat(Const(0, PANEL_BITS - len(chain)), chain[::-1])


class LoadedAddressGenerator(ReadGenerator):
    """Turns each request for a line into its reads, at one a clock.

        counters -> read ahead -> starts -> steps -> panels -> turn -> add_address -> reads

    For a dark output it repeats the read before, which costs the SDRAM no change of row.
    """

    def __init__(
        self, scan: ScanOutParameters[Parameter], frame: FrameParameters[Parameter], addresses: int
    ) -> None:
        self._scan = scan
        self._frame = frame
        super().__init__(1 << LINE_BITS, addresses, READ_TAG)

    def _count(self, m: Module, tick: Value) -> NestedCounter:
        return LoadedCounter(
            m, self._scan, [each.outer + each.reads for each in PIECE_ORDERS], tick
        )

    def _address(self, m: Module, pipeline: LookupPipeline) -> None:
        scan, values = self._scan, pipeline.values
        piece, step = values.pop("piece"), values.pop("step")
        slots = [Cat(step[:bits], piece)[:CHIP_SLOT_BITS] for bits in range(CHIP_SLOT_BITS + 1)]
        values["slot"] = choose(slots, scan.run_bits)
        values["row"] = _panel_row(values.pop("chain"), values.pop("panel"))
        pipeline.register()
        self._read_ahead(pipeline, scan.slot_offset, scan.last_line)
        self._find_in_panel(m, pipeline)
        self._turn(pipeline)
        add_address(pipeline, self._frame)
        pipeline.repeat("address", pipeline.values["dark"])

    def _find_in_panel(self, m: Module, pipeline: LookupPipeline) -> None:
        """Add "x" and "y" in the panel's own coordinates, "dark", and the row of "panels"."""
        scan, values = self._scan, pipeline.values
        chip = values.pop("chip")
        values["output"] = Mux(scan.has_slots, Cat(values["slot"], chip), chip)[:OUTPUT_BITS]
        _read(m, pipeline, "starts", scan.starts, Cat(values["lane"], values["line"]))
        pipeline.register()

        values = pipeline.values
        output = values["output"] + scan.starts.layout(values["starts"]).first_step
        _read(m, pipeline, "steps", scan.steps, output)
        _read(m, pipeline, "panels", scan.panels, pipeline.values["row"])

        values = pipeline.values
        start, step = scan.starts.layout(values["starts"]), scan.steps.layout(values["steps"])
        values["x"], values["y"] = ((start[axis] + step[axis])[:SIDE_BITS] for axis in "xy")
        values["dark"] = step.y == UNCONNECTED
        pipeline.register()
        pipeline.values["dark"] |= scan.panels.layout(pipeline.values["panels"]).absent

    def _turn(self, pipeline: LookupPipeline) -> None:
        """Move "x" and "y" to the wall."""
        values = pipeline.values
        pose, x, y = self._scan.panels.layout(values["panels"]), values["x"], values["y"]
        values["x"] = pose.x + (Mux(pose.swap, y, x) ^ pose.flip_x.replicate(SIDE_BITS))
        values["y"] = pose.y + (Mux(pose.swap, x, y) ^ pose.flip_y.replicate(SIDE_BITS))
        values["x"], values["y"] = values["x"][:SIDE_BITS], values["y"][:SIDE_BITS]
        pipeline.register()


def _read(m: Module, pipeline: LookupPipeline, name: str, rows: Rows, index: Value) -> None:
    """Add a stage with a table's row. Block RAM is slow, so use the row only after one more."""
    pipeline.register()
    pipeline.values[name] = block_read(m, table_memory(m, name, rows), index, pipeline.advance)


class LoadedLineBuffer(PieceBuffer):
    """The line buffer for any order. Pixels are written as they come, and read out of turn.

    So the counters that find each pixel run in the panels' order, and can find its style as well.

    The RAM has two halves. Pixels with white use both at once, and so have half the places.
    """

    def __init__(self, scan: ScanOutParameters[Parameter]) -> None:
        self._scan = scan
        stored = stream.Signature(pixel_layout(4, 8, READ_TAG))
        super().__init__(stored, source_signature(4, MOST_STYLES), scan.buffer.pieces_held)

    def _add_ram(
        self, m: Module, found: data.View, reading: Value, taking: Value
    ) -> tuple[Value, Value]:
        buffer, pixel, tag = self._scan.buffer, self.i.payload, source_tag(MOST_STYLES)
        write_place, filled = self._fill(m)
        read_place, emptied = self._gather(m, tag(found.tag), reading, taking)

        rgb, white = Cat(pixel.color[:3]), pixel.color[3]
        lower = Cat(rgb, READ_TAG(pixel.tag).dark)
        upper = Cat(Mux(buffer.has_white, white, lower[: len(white)]), lower[len(white) :])
        words = []
        for half, word in enumerate((lower, upper)):
            ram = memory.Memory(shape=len(word), depth=BUFFER_PIXELS // 2, init=[])
            m.submodules[f"half{half}"] = ram
            write = ram.write_port()
            m.d.comb += [
                write.addr.eq(write_place),
                write.data.eq(word),
                write.en.eq(fires(self.i) & (buffer.has_white | (write_place[-1] == half))),
            ]
            words.append(block_read(m, ram, read_place, reading))

        is_upper = Signal()
        with m.If(reading):
            m.d.sync += is_upper.eq(read_place[-1] & (buffer.has_white == 0))
        m.d.comb += [
            Cat(found.color[:3], tag(found.tag).dark).eq(Mux(is_upper, words[1], words[0])),
            found.color[3].eq(Mux(buffer.has_white, words[1], 0)),
        ]
        return filled, emptied

    def _fill(self, m: Module) -> tuple[Value, Value]:
        """The place of each pixel that comes, and a strobe for a piece's last."""
        place = Signal(range(BUFFER_PIXELS))
        last_pixel = Value.cast(self._scan.buffer.last_pixel)
        within = Signal.like(last_pixel)
        is_last = within == last_pixel
        with m.If(fires(self.i)):
            m.d.sync += [place.eq(place + 1), within.eq(Mux(is_last, 0, within + 1))]
        return place, fires(self.i) & is_last

    def _gather(
        self, m: Module, tag: data.View, reading: Value, taking: Value
    ) -> tuple[Value, Value]:
        """The place of the next pixel to take, and a strobe for a piece's last. Drives `tag`.

        The counters run a pixel ahead, from the first cycle after reset.
        """
        scan, buffer = self._scan, self._scan.buffer
        is_ahead = Signal()
        tick = taking | ~is_ahead
        count = LoadedCounter(m, scan, [each.outer + each.wanted for each in PIECE_ORDERS], tick)
        piece_ends = count.at_ends([each.wanted for each in PIECE_ORDERS])
        lanes_end = count.at_ends([("chain", "lane")])

        place = Signal(range(BUFFER_PIXELS))
        jump = Signal.like(place)
        row = Signal(PANEL_BITS)
        ends_piece = Signal()
        ends_line = Signal()
        m.d.sync += is_ahead.eq(1)
        with m.If(tick):
            m.d.sync += [
                place.eq(place + jump),
                row.eq(_panel_row(count.digits["chain"], count.digits["panel"])),
                ends_piece.eq(piece_ends),
                ends_line.eq(count.last),
            ]
            with m.If(piece_ends):
                m.d.sync += jump.eq(1)
            with m.Elif(count.carries["step"]):
                m.d.sync += jump.eq(buffer.step_jump)
            with m.Else():
                m.d.sync += jump.eq(Mux(lanes_end, buffer.chip_jump, buffer.lane_jump))

        styles = table_memory(m, "styles", scan.styles, attrs={"ram_style": "block"})
        last = Signal()
        m.d.comb += [tag.style.eq(block_read(m, styles, row, reading)), tag.last.eq(last)]
        with m.If(reading):
            m.d.sync += last.eq(ends_line)
        return place, taking & ends_piece
