"""Scan-out: fetches scan lines from the frame store, in the order in which the panels shift them.

    lines -> AddressGenerator -reads-> frame store -stored-> LineBuffer, with SDRAM only -> pixels

All that the card knows of wirings, rotations and the places of panels is in the address generator's
tables, which planner/scan_order.py works out. A universal card loads tables of another form, so
universal/scan_out.py builds its own two parts on `ReadGenerator` and `PieceBuffer`.
"""

from abc import abstractmethod
from collections.abc import Mapping
from math import prod

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import NestedCounter, Parameter, choose, increment_to, largest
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
        self.advance = advance
        self.valid: Value = valid
        self.values: dict[str, Value] = dict(values)

    def register(self) -> None:
        """Add a stage. Synthesis drops the registers of values that nothing goes on to use."""
        self.valid = self._held(self.valid, "valid", reset_less=False)
        self.values = {name: self._held(value, name) for name, value in self.values.items()}

    def repeat(self, name: str, condition: Value) -> None:
        """Add a stage in which one value stays as it was before, wherever `condition` holds."""
        with self._m.If(~condition):
            kept = self._held(self.values.pop(name), name)
        self.register()
        self.values[name] = kept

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
        self._m.d.comb += [port.addr.eq(index), port.en.eq(self.advance)]
        return port.data

    def _held(self, value: Value, name: str, reset_less: bool = True) -> Signal:
        held = Signal(len(value), name=name, reset_less=reset_less)
        with self._m.If(self.advance):
            self._m.d.sync += held.eq(value)
        return held


class ReadGenerator(wiring.Component):
    """Turns each request for a line into its reads, at one a clock and with no gap between lines.

    A subclass gives the counters, and the stages that lead from them to an address and a `tag`.
    """

    lines: stream.Interface
    reads: stream.Interface

    def __init__(self, lines: int, addresses: int, tag: data.StructLayout) -> None:
        self._tag = tag
        super().__init__(
            {
                "lines": In(line_signature(lines)),
                "reads": Out(stream.Signature(read_layout(addresses, tag))),
            }
        )

    @abstractmethod
    def _count(self, m: Module, tick: Value) -> NestedCounter: ...

    @abstractmethod
    def _address(self, m: Module, pipeline: LookupPipeline) -> None:
        """Add "address" and the tag's fields to the counters, "line", "first" and "last"."""

    def elaborate(self, platform: object) -> Module:
        m = Module()
        reads = self.reads
        request = local_stream(self.lines.payload.shape(), "request")
        pipeline_stage(m, self.lines, request)

        advance = Signal()
        begun = Signal()
        count = self._count(m, request.valid & advance)
        m.d.comb += [advance.eq(has_room(reads)), request.ready.eq(advance & count.last)]
        with m.If(request.valid & advance):
            m.d.sync += begun.eq(~count.last)

        values: dict[str, Value] = {
            **count.digits,
            "line": request.payload.line,
            "first": request.payload.first & ~begun,
            "last": count.last,
        }
        pipeline = LookupPipeline(m, advance, request.valid, values)
        self._address(m, pipeline)

        values, tag = pipeline.values, self._tag(reads.payload.tag)
        m.d.comb += [
            reads.valid.eq(pipeline.valid),
            reads.payload.address.eq(values["address"]),
            reads.payload.first.eq(values["first"]),
            *(tag[name].eq(values[name]) for name in self._tag.members),
        ]
        return m

    @staticmethod
    def _read_ahead(pipeline: LookupPipeline, slots: Parameter, last_line: Parameter) -> None:
        """For chips that store each latch late: read the slot in which the word will land."""
        values = pipeline.values
        bits, line = len(values["slot"]), values["line"]
        ahead = values["slot"] + slots
        values["line"] = Mux(ahead[bits], increment_to(line, last_line), line)[: len(line)]
        values["slot"] = ahead[:bits]


class AddressGenerator(ReadGenerator):
    """The reads of a wall that is known when the card is built.

        nested counters -> panel tables -> wiring tables -> origin + across + along -> reads

    The counters run in the order of the scan plan, or in `order` if there is one. For a straight
    panel the address is only the counters side by side. Each table or sum beyond that adds a cycle.
    """

    def __init__(self, scan: ScanPlan, order: ReadOrder | None, tag: data.StructLayout) -> None:
        self._scan = scan
        self._order = order
        super().__init__(scan.lines, scan.addresses, tag)

    def _count(self, m: Module, tick: Value) -> NestedCounter:
        order = self._order
        return NestedCounter(
            m, (*order.outer, *order.reads) if order else self._scan.counters, tick
        )

    def _address(self, m: Module, pipeline: LookupPipeline) -> None:
        scan, values = self._scan, pipeline.values
        if self._order:
            values["slot"] = Cat(values.pop("step"), values.pop("piece"))
        if scan.slot_offset:
            self._read_ahead(pipeline, scan.slot_offset, scan.lines - 1)
            pipeline.register()
        pipeline.look_up(origin=scan.origin, turn=scan.turn, style=scan.style, absent=scan.absent)
        pipeline.look_up(across=scan.across, along=scan.along, unconnected=scan.unconnected)
        self._add_up(pipeline)
        pipeline.values["dark"] = pipeline.values["absent"] | pipeline.values["unconnected"]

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


class PieceBuffer(wiring.Component):
    """Reorders pixels from the order that suits SDRAM to the order that the panels want.

    SDRAM is quick only along a row, while the panels want a pixel of every lane in turn. So a line
    is read in pieces (see `ReadOrder`), and this is a circular buffer of them. A piece is read out
    once it is whole. A subclass gives the RAM, and each pixel's place in it.

    Both sides move a pixel in every cycle, and `i.ready` does not depend on `o.ready`.
    """

    i: stream.Interface
    o: stream.Interface

    def __init__(self, i: stream.Signature, o: stream.Signature, pieces_held: Parameter) -> None:
        self._pieces_held = pieces_held
        super().__init__({"i": In(i), "o": Out(o)})

    @abstractmethod
    def _add_ram(
        self, m: Module, found: data.View, reading: Value, taking: Value
    ) -> tuple[Value, Value]:
        """Store the pixels of `i`. While `reading`, load `found`; if `taking`, also move on.

        Returns two strobes: a piece's last pixel is stored, and a piece's last pixel is taken.
        """

    def elaborate(self, platform: object) -> Module:
        m = Module()
        whole_pieces = Signal(range(largest(self._pieces_held) + 1))
        m.d.comb += self.i.ready.eq(whole_pieces != self._pieces_held)

        # The RAM's output is slow, and its enable goes far, so registers stand on both sides.
        found, held = (local_stream(self.o.payload.shape(), name) for name in ("found", "held"))
        pipeline_stage(m, found, held)
        skid_buffer(m, held, self.o)
        with m.If(has_room(found)):
            m.d.sync += found.valid.eq(whole_pieces != 0)

        taking = has_room(found) & (whole_pieces != 0)
        filled, emptied = self._add_ram(m, found.payload, has_room(found), taking)
        with m.If(filled != emptied):
            m.d.sync += whole_pieces.eq(Mux(filled, whole_pieces + 1, whole_pieces - 1))
        return m


class LineBuffer(PieceBuffer):
    """The buffer for one `order`. Each pixel is written to its place, and read out in sequence."""

    def __init__(self, order: ReadOrder, *, channels: int, styles: int, has_dark: bool) -> None:
        self._order = order
        self._has_dark = has_dark
        self._tag = source_tag(styles)
        pixels = source_signature(channels, styles)
        super().__init__(pixels, pixels, order.pieces_held)

    def _add_ram(
        self, m: Module, found: data.View, reading: Value, taking: Value
    ) -> tuple[Value, Value]:
        order = self._order
        depth = order.pieces_held * order.piece_pixels
        stored_bits = self._stored_bits(self.i.payload)
        m.submodules.ram = ram = memory.Memory(shape=len(stored_bits), depth=depth, init=[])
        write, read = ram.write_port(), ram.read_port()
        filled = self._scatter(m, write.addr)
        m.d.comb += [write.data.eq(stored_bits), write.en.eq(fires(self.i))]

        within = NestedCounter(m, (("pixel", order.piece_pixels),), taking)
        emptied = taking & within.last
        line = NestedCounter(m, order.outer, emptied)
        m.d.comb += [read.en.eq(reading), self._stored_bits(found).eq(read.data)]
        last = Signal()
        m.d.comb += self._tag(found.tag).last.eq(last)
        with m.If(reading):
            m.d.sync += last.eq(within.last & line.last)
        m.d.comb += read.addr.eq(NestedCounter(m, (("place", depth),), taking).digits["place"])
        return filled, emptied

    def _stored_bits(self, pixel: data.View) -> Value:
        tag = self._tag(pixel.tag)
        return Cat(pixel.color, tag.style, tag.dark[: self._has_dark])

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
