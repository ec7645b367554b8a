"""Scan-out: fetches scan lines from the frame store, in the order in which the panels shift them.

    lines -> AddressGenerator -reads-> frame store -stored-> LineBuffer, with SDRAM only -> pixels

All that the card knows of wirings, rotations and the places of panels is in the address generator's
tables, which planner/scan_order.py works out.
"""

from collections.abc import Mapping
from math import prod

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import NestedCounter, choose, wrapping_increment
from rxcard.gateware.pixel_path import line_signature, source_signature, source_tag
from rxcard.gateware.store.interface import read_layout
from rxcard.gateware.streams import fires, has_room, local_stream, pipeline_stage, skid_buffer
from rxcard.planner.scan_order import LookupTable, ScanPlan
from rxcard.planner.store.choice import StorePlan
from rxcard.planner.store.tiles import ReadOrder


class LookupPipeline:
    """Builds a pipeline of table look-ups in `m`, a stage at a time.

    `values` are the named values at its latest stage, and `valid` says that they count. All the
    stages move together, while `advance` is high.
    """

    def __init__(
        self, m: Module, advance: Value, valid: Value, values: Mapping[str, Value]
    ) -> None:
        self._m = m
        self._advance = advance
        self.valid: Value = valid
        self.values: dict[str, Value] = dict(values)

    def register(self) -> None:
        """Add a stage. Synthesis drops the registers of values that nothing goes on to use."""
        self.valid = self._held(self.valid, "valid", reset_less=False)
        self.values = {name: self._held(value, name) for name, value in self.values.items()}

    def look_up(self, **tables: LookupTable) -> None:
        """Add the entry of each table to `values`. If all of them are wires, it takes no stage."""
        indices = {name: self._index(table) for name, table in tables.items()}
        has_roms = any(table.rom_bits for table in tables.values())
        if has_roms:
            self.register()
        for name, table in tables.items():
            bits: list[Value] = [Const(0, 1)] * table.width
            index = self._index(table)
            for bit, (constant, mask) in table.parities.items():
                bits[bit] = (index & mask).xor() ^ constant
            if table.rom_bits:
                word = self._read(name, table, indices[name])
                for place, bit in enumerate(table.rom_bits):
                    bits[bit] = word[place]
            self.values[name] = Cat(bits)

    def _index(self, table: LookupTable) -> Value:
        return Cat(self.values[axis] for axis in table.axes)

    def _read(self, name: str, table: LookupTable, index: Value) -> Value:
        if not table.needs_block_ram:
            return self._held(choose(table.rom, index), name)
        self._m.submodules[name] = rom = memory.Memory(
            shape=len(table.rom_bits), depth=len(table.rom), init=table.rom
        )
        port = rom.read_port()
        self._m.d.comb += [port.addr.eq(index), port.en.eq(self._advance)]
        return port.data

    def _held(self, value: Value, name: str, reset_less: bool = True) -> Signal:
        held = Signal(len(value), name=name, reset_less=reset_less)
        with self._m.If(self._advance):
            self._m.d.sync += held.eq(value)
        return held


class AddressGenerator(wiring.Component):
    """Turns each request for a line into its reads, at one a clock and with no gap between lines.

        nested counters -> panel tables -> wiring tables -> origin + across + along -> reads

    The counters run in the order of the scan plan, or in `order` if there is one. For a straight
    panel the address is only the counters side by side. Each table or sum beyond that adds a cycle.
    """

    lines: stream.Interface
    reads: stream.Interface

    def __init__(self, scan: ScanPlan, order: ReadOrder | None, tag: data.StructLayout) -> None:
        self._scan = scan
        self._order = order
        self._tag = tag
        super().__init__(
            {
                "lines": In(line_signature(scan.lines)),
                "reads": Out(stream.Signature(read_layout(scan.addresses, tag))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        scan, order, reads = self._scan, self._order, self.reads
        request = local_stream(self.lines.payload.shape(), "request")
        pipeline_stage(m, self.lines, request)

        advance = Signal()
        begun = Signal()
        counters = (*order.outer, *order.reads) if order else scan.counters
        count = NestedCounter(m, counters, request.valid & advance)
        m.d.comb += [advance.eq(has_room(reads)), request.ready.eq(advance & count.last)]
        with m.If(request.valid & advance):
            m.d.sync += begun.eq(~count.last)

        values: dict[str, Value] = {
            **count.digits,
            "line": request.payload.line,
            "first": request.payload.first & ~begun,
            "last": count.last,
        }
        if order:
            values["slot"] = Cat(values.pop("step"), values.pop("piece"))
        pipeline = LookupPipeline(m, advance, request.valid, values)
        if scan.slot_offset:
            self._read_ahead(pipeline)
        pipeline.look_up(origin=scan.origin, turn=scan.turn, style=scan.style, absent=scan.absent)
        pipeline.look_up(across=scan.across, along=scan.along, unconnected=scan.unconnected)
        self._add_up(pipeline)

        values, tag = pipeline.values, self._tag(reads.payload.tag)
        m.d.comb += [
            reads.valid.eq(pipeline.valid),
            reads.payload.address.eq(values["address"]),
            reads.payload.first.eq(values["first"]),
            tag.last.eq(values["last"]),
            tag.dark.eq(values["absent"] | values["unconnected"]),
            tag.style.eq(values["style"]),
        ]
        return m

    def _read_ahead(self, pipeline: LookupPipeline) -> None:
        """For chips that store each latch late: read the slot in which the word will land."""
        values, scan = pipeline.values, self._scan
        bits, line = len(values["slot"]), values["line"]
        ahead = values["slot"] + scan.slot_offset
        values["line"] = Mux(ahead[bits], wrapping_increment(line, scan.lines), line)[: len(line)]
        values["slot"] = ahead[:bits]
        pipeline.register()

    def _add_up(self, pipeline: LookupPipeline) -> None:
        """Sum the address. Terms that have no bit in common are ORed, which saves an adder."""
        terms: list[tuple[int, Value]] = [(0, Const(0))]
        for name in ("along", "across", "origin"):
            used, value = getattr(self._scan, name).used_bits, pipeline.values[name]
            apart = next((n for n, (taken, _) in enumerate(terms) if not taken & used), None)
            if apart is None:
                terms.append((used, value))
            else:
                terms[apart] = terms[apart][0] | used, terms[apart][1] | value
        first, *others = (value for _, value in terms)
        pipeline.values["address"] = sum(others, first)
        if others:
            pipeline.register()


class LineBuffer(wiring.Component):
    """Reorders pixels from the order that suits SDRAM to the order that the panels want.

    SDRAM is quick only along a row, while the panels want a pixel of every lane in turn. So a line
    is read in pieces (see `ReadOrder`), and this is a circular buffer of them. Each pixel is
    written to its place as it comes, and a piece is read out in sequence once it is whole.

    Both sides move a pixel in every cycle, and `i.ready` does not depend on `o.ready`.
    """

    i: stream.Interface
    o: stream.Interface

    def __init__(self, order: ReadOrder, *, channels: int, styles: int, has_dark: bool) -> None:
        self._order = order
        self._has_dark = has_dark
        pixels = source_signature(channels, styles)
        self._tag = source_tag(styles)
        super().__init__({"i": In(pixels), "o": Out(pixels)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        order = self._order
        depth = order.pieces_held * order.piece_pixels
        stored_bits = self._stored_bits(self.i)
        m.submodules.ram = ram = memory.Memory(shape=len(stored_bits), depth=depth, init=[])
        write, read = ram.write_port(), ram.read_port()
        whole_pieces = Signal(range(order.pieces_held + 1))

        filled = self._scatter(m, write.addr)
        m.d.comb += [
            self.i.ready.eq(whole_pieces != order.pieces_held),
            write.data.eq(stored_bits),
            write.en.eq(fires(self.i)),
        ]

        # The RAM's output is slow, and its enable goes far, so registers stand on both sides.
        found, held = (local_stream(self.o.payload.shape(), name) for name in ("found", "held"))
        pipeline_stage(m, found, held)
        skid_buffer(m, held, self.o)
        taking = has_room(found) & (whole_pieces != 0)
        within = NestedCounter(m, (("pixel", order.piece_pixels),), taking)
        emptied = taking & within.last
        line = NestedCounter(m, order.outer, emptied)
        m.d.comb += [read.en.eq(has_room(found)), self._stored_bits(found).eq(read.data)]
        last = Signal()
        m.d.comb += self._tag(found.payload.tag).last.eq(last)
        with m.If(has_room(found)):
            m.d.sync += [found.valid.eq(whole_pieces != 0), last.eq(within.last & line.last)]
        m.d.comb += read.addr.eq(NestedCounter(m, (("place", depth),), taking).digits["place"])

        with m.If(filled != emptied):
            m.d.sync += whole_pieces.eq(Mux(filled, whole_pieces + 1, whole_pieces - 1))
        return m

    def _stored_bits(self, port: stream.Interface) -> Value:
        tag = self._tag(port.payload.tag)
        return Cat(port.payload.color, tag.style, tag.dark[: self._has_dark])

    def _scatter(self, m: Module, address: Value) -> Value:
        """Step `address` through each piece. Returns a strobe for a piece's last pixel."""
        order, buffer = self._order, ("buffer", self._order.pieces_held)
        wanted, reads = (buffer, *order.wanted), (buffer, *order.reads)
        strides = {name: prod(r for _, r in wanted[n + 1 :]) for n, (name, _) in enumerate(wanted)}
        count = NestedCounter(m, reads, fires(self.i))
        place = Signal(len(address))
        jump = Signal(len(address))
        rewind = 0
        for name, radix in reversed(reads):
            with m.If(count.carries[name]):
                m.d.comb += jump.eq(strides[name] - rewind)
            rewind += (radix - 1) * strides[name]
        with m.If(fires(self.i)):
            m.d.sync += place.eq(Mux(count.last, 0, place + jump))
        m.d.comb += address.eq(place)
        return fires(self.i) & count.carries["buffer"]


class ScanOut(wiring.Component):
    """Answers each request on `lines` with that line's `pixels`, at up to one a clock.

    Members
    -------
    reads, stored: to the `reads` and from the `pixels` of a store that was made with `tag`.
    """

    lines: stream.Interface
    pixels: stream.Interface
    reads: stream.Interface
    stored: stream.Interface

    def __init__(self, scan: ScanPlan, store: StorePlan, *, styles: int) -> None:
        if scan.stride != store.stride:
            raise ValueError(f"the scan was not planned for a stride of {store.stride}")
        self._scan = scan
        self._store = store
        self._styles = styles
        self.tag = source_tag(styles)
        pixels = source_signature(store.channels, styles)
        super().__init__(
            {
                "lines": In(line_signature(scan.lines)),
                "pixels": Out(pixels),
                "reads": Out(stream.Signature(read_layout(scan.addresses, self.tag))),
                "stored": In(pixels),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        order = self._store.order
        m.submodules.addresses = addresses = AddressGenerator(self._scan, order, self.tag)
        wiring.connect(m, wiring.flipped(self.lines), addresses.lines)
        wiring.connect(m, addresses.reads, wiring.flipped(self.reads))
        pixels = wiring.flipped(self.stored)
        if order:
            m.submodules.buffer = buffer = LineBuffer(
                order,
                channels=self._store.channels,
                styles=self._styles,
                has_dark=self._scan.has_dark_outputs,
            )
            wiring.connect(m, pixels, buffer.i)
            pixels = buffer.o
        wiring.connect(m, pixels, wiring.flipped(self.pixels))
        return m
