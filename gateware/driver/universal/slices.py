"""From pixels, which come one at a time, to a bit for every data pin of a board.

A fixed driver holds two whole words for each pin. For 96 pins that would be a tenth of the FPGA,
so a universal card serves a group of eight lanes at a time. A slice is one bit of each color of a
group's pixels, and a block is all their slices.

    pixels -> group slicer -blocks-> slice ring -slices, bit by bit-> lane gatherer -> pins

The same order makes the runs of BCM's bit planes.
"""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from rxcard.config.chips.commands import WORD_BITS
from rxcard.config.chips.dmx_chips import DATA_BITS
from rxcard.gateware.counters import Parameter, increment_to
from rxcard.gateware.driver.words import PINS
from rxcard.gateware.parameters import block_read, look_up
from rxcard.gateware.pixel_path import word_signature
from rxcard.gateware.streams import delayed, fires, has_room
from rxcard.planner.driver.interface import GROUP_LANES
from rxcard.planner.driver.parameters import STEP_BITS, LaneParameters, SliceParameters
from rxcard.planner.driver.planes import RUN

SLICE = data.ArrayLayout(PINS, GROUP_LANES)
CUT = data.StructLayout({"slice": SLICE, "number": range(WORD_BITS), "is_last": 1})
"""A slice with its place in its block."""
CHANNELS = 4
_RING_BITS = 5


def _rotated(word: Value, one_hot: Value) -> Value:
    """`word`, turned left by the place of the bit in `one_hot`. A multiplier does the shifting."""
    shifted = (word * one_hot)[:-1]
    return shifted[: len(word)] | shifted[len(word) :]


class GroupSlicer(wiring.Component):
    """Takes the pixels of one group, while it gives the block of the last at a slice a cycle.

    Each of 16 LUT RAMs holds one bit of every lane's words, and each lane is turned by its number.
    So a pixel is a row of them, and a slice is a diagonal, and either takes one cycle:

        RAM      0  1  2  3  4        A letter is a bit of the words. To cut the slice b,
        lane 0   a  b  c  d  e        RAM 1 reads lane 0, RAM 2 reads lane 1, and so on.
        lane 1   p  a  b  c  d        What they give is then turned back by one.
        lane 2   o  p  a  b  c

    A group takes nine cycles at least. Its unused lanes get anything.

    Members
    -------
    has_room: another block may begin. It is not looked at for eight cycles after `begins`.
    """

    pixels: stream.Interface
    has_room: Signal
    begins: Signal
    o: stream.Interface

    def __init__(
        self,
        lanes: LaneParameters[Parameter],
        slices: SliceParameters[Parameter],
        is_dmx: Parameter,
    ) -> None:
        self._lanes, self._slices, self._is_dmx = lanes, slices, is_dmx
        members = {
            "pixels": In(word_signature(CHANNELS, WORD_BITS)),
            "has_room": In(1),
            "begins": Out(1),
            "o": Out(stream.Signature(CUT, always_ready=True)),
        }
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        slices = self._slices
        rams = [memory.Memory(shape=PINS, depth=2 * GROUP_LANES, init=[]) for _ in range(WORD_BITS)]
        for n, ram in enumerate(rams):
            m.submodules[f"bits{n}"] = ram
        half = Signal()  # Of the RAMs: the one that is filled, while the other is cut.
        is_full = self._collect(m, rams, half)

        cutting = Signal()
        bit = Signal(range(WORD_BITS))
        number = Signal(range(WORD_BITS))
        is_last = number == slices.last_cut
        m.d.comb += self.begins.eq(is_full & self.has_room & (~cutting | is_last))
        m.d.sync += [
            cutting.eq(cutting & ~is_last),
            bit.eq(bit + Mux(slices.falls, -1, 1)),
            number.eq(number + 1),
            self.o.valid.eq(cutting),
            self.o.payload.number.eq(number),
            self.o.payload.is_last.eq(is_last),
        ]
        with m.If(self.begins):
            m.d.sync += [half.eq(~half), cutting.eq(1), bit.eq(slices.first_bit), number.eq(0)]
        self._cut(m, rams, ~half, bit)
        return m

    def _collect(self, m: Module, rams: list[memory.Memory], half: Value) -> Signal:
        """Write a group's words. Returns whether they are all there."""
        places = self._lanes.places
        is_full = Signal()
        index = Signal(range(places.depth))
        following = places.layout(look_up(m, "places", places, index))
        # From reset, this is an unused lane before the first.
        place = Signal.like(following)
        lane = Signal(range(GROUP_LANES), reset_less=True)
        turn = Signal(GROUP_LANES, init=1 << GROUP_LANES - 1)
        m.d.comb += self.pixels.ready.eq(~is_full & place.is_used)
        with m.If(~is_full & (self.pixels.valid | ~place.is_used)):
            m.d.sync += [
                is_full.eq(place.ends_group),
                place.eq(following),
                index.eq(Mux(following.is_last, 0, index + 1)),
                lane.eq(index),
                turn.eq(turn.rotate_left(1)),
            ]
        with m.If(self.begins):
            m.d.sync += is_full.eq(0)

        # DMX has four channels of a byte. The fourth rides above the first.
        red, green, blue, white = self.pixels.payload.color
        red = Cat(red[:DATA_BITS], Mux(self._is_dmx, white[:DATA_BITS], red[DATA_BITS:]))
        words = [_rotated(word, turn) for word in (red, green, blue)]
        for n, ram in enumerate(rams):
            write = ram.write_port()
            m.d.comb += [
                write.en.eq(~is_full),
                write.addr.eq(Cat(lane, half)),
                write.data.eq(Cat(word[n] for word in words)),
            ]
        return is_full

    def _cut(self, m: Module, rams: list[memory.Memory], half: Value, bit: Value) -> None:
        """The slice of `bit` is at `o` in the next cycle."""
        reads = [ram.read_port(domain="comb") for ram in rams]
        for n, read in enumerate(reads):
            m.d.comb += read.addr.eq(Cat((n - bit)[: exact_log2(GROUP_LANES)], half))
        turn_back = delayed(m, Cat(bit == -n % WORD_BITS for n in range(WORD_BITS)))
        for pin in range(PINS):
            bits = _rotated(delayed(m, Cat(read.data[pin] for read in reads)), turn_back)
            m.d.comb += [
                self.o.payload.slice[lane][pin].eq(bits[lane]) for lane in range(GROUP_LANES)
            ]


class SliceRing(wiring.Component):
    """A block RAM that takes blocks, and gives a run of them at a time, slice by slice.

        in    a0 a1 a2  b0 b1 b2  c0 c1 c2  d0 d1 d2
        out                       a0 b0  a1 b1  a2 b2  c0 d0 ...     in runs of two

    A run begins once it is whole, and the next follows with no gap. For DMX each is read in
    several rounds, one for each channel, which all three colors then carry.

    Members
    -------
    has_room, begins: for the `GroupSlicer`.
    """

    i: stream.Interface
    has_room: Signal
    begins: Signal
    o: stream.Interface

    def __init__(self, slices: SliceParameters[Parameter], is_dmx: Parameter) -> None:
        self._slices, self._is_dmx = slices, is_dmx
        members = {
            "i": In(stream.Signature(CUT, always_ready=True)),
            "has_room": Out(1),
            "begins": In(1),
            "o": Out(stream.Signature(SLICE)),
        }
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        slices, cut = self._slices, self.i.payload
        m.submodules.ram = ram = memory.Memory(
            shape=SLICE.size, depth=WORD_BITS << _RING_BITS, init=[]
        )
        write = ram.write_port()
        # Blocks are counted with a bit to spare, which tells a full ring from an empty one.
        begun = Signal(_RING_BITS + 1)
        written = Signal.like(begun)
        this_run = Signal.like(begun)
        next_run = Signal.like(begun)
        has_run = Signal()
        m.d.comb += [
            write.en.eq(self.i.valid),
            write.addr.eq(Cat(cut.number, written)),
            write.data.eq(cut.slice),
        ]
        m.d.sync += [
            begun.eq(begun + self.begins),
            written.eq(written + (self.i.valid & cut.is_last)),
            self.has_room.eq(~(begun - this_run)[_RING_BITS]),
            has_run.eq((written - next_run)[: len(begun)] > slices.last_block),
        ]
        self._read(m, ram, has_run, this_run, next_run)
        return m

    def _read(
        self, m: Module, ram: memory.Memory, has_run: Signal, this_run: Signal, next_run: Signal
    ) -> None:
        slices, advances = self._slices, has_room(self.o)
        reading = Signal()
        block = Signal(range(RUN))
        number = Signal(range(WORD_BITS))
        channel = Signal(range(CHANNELS))
        slice_ends = block == slices.last_block
        round_ends = slice_ends & (number == slices.last_slice)
        with m.If(advances & reading):
            m.d.sync += block.eq(increment_to(block, slices.last_block))
            with m.If(slice_ends):
                m.d.sync += number.eq(increment_to(number, slices.last_slice))
            with m.If(round_ends):
                m.d.sync += channel.eq(increment_to(channel, slices.last_round))
        with m.If(advances & (~reading | round_ends & (channel == slices.last_round))):
            m.d.sync += [reading.eq(has_run), this_run.eq(next_run)]
            with m.If(has_run):
                m.d.sync += next_run.eq(next_run + slices.last_block + 1)

        upper_byte = Mux(channel == CHANNELS - 1, DATA_BITS, 0)
        found = block_read(m, ram, Cat(number | upper_byte, this_run + block), advances)
        is_found = Signal()
        with m.If(advances):
            m.d.sync += [is_found.eq(reading), self.o.valid.eq(is_found)]
            sent, color = SLICE(delayed(m, found)), delayed(m, channel, 2)
        chosen = Cat(Cat(lane, lane[0]).bit_select(color, 1).replicate(PINS) for lane in sent)
        m.d.comb += self.o.payload.eq(Mux(self._is_dmx, chosen, sent))


class LaneGatherer(wiring.Component):
    """Joins a slice for each group in use into a bit for every pin, and loses no cycle.

    The pins of the other groups get anything.

    Members
    -------
    is_coming: unless this cycle empties `o`, it is valid in the next.
    """

    i: stream.Interface
    o: stream.Interface
    is_coming: Signal

    def __init__(self, lanes: LaneParameters[Parameter], count: int) -> None:
        """`count` is the board's lanes."""
        self._lanes = lanes
        pins = stream.Signature(count * PINS)
        super().__init__({"i": In(stream.Signature(SLICE)), "o": Out(pins), "is_coming": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        lanes = self._lanes
        step = Signal(STEP_BITS)
        is_last = Signal()
        pins = Signal.like(self.o.payload, reset_less=True)
        m.d.comb += [
            self.i.ready.eq(has_room(self.o)),
            self.o.payload.eq(pins),
            self.is_coming.eq(self.o.valid | self.i.valid & is_last),
        ]
        for group in range(-(-len(pins) // SLICE.size)):
            with m.If(self.i.ready & (step == (lanes.steps >> STEP_BITS * group) % 2**STEP_BITS)):
                m.d.sync += pins[SLICE.size * group :][: SLICE.size].eq(self.i.payload)
        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)
        with m.If(fires(self.i)):
            m.d.sync += self.o.valid.eq(is_last)
        next_step = Mux(fires(self.i), Mux(is_last, 0, step + 1), step)
        m.d.sync += [step.eq(next_step), is_last.eq(next_step == lanes.last_step)]
        return m
