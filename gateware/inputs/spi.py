"""The SPI input: mode 0, and the canvas's bytes with nothing around them.

    "spi" domain            | sync
    pins -> SpiReceiver -> FIFO -> SpiLink's frames -> write

SCK may be faster than the core, so it is a clock domain, and one that stops with a byte's last bit.
Nothing there can wait for a later edge, and nothing needs a reset.
"""

from fractions import Fraction
from math import ceil
from typing import Any

from amaranth import Cat, ClockDomain, ClockSignal, Const, Module, ResetSignal, Signal, Value
from amaranth.lib import data, fifo, stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import NestedCounter, Timer
from rxcard.gateware.store.interface import WriteAction, write_signature
from rxcard.gateware.streams import forward
from rxcard.planner.spi import SpiPlan

SPI_DOMAIN = "spi"
SELECT_DOMAIN = "spi_select"
"""Local to the receiver. It has the same clock, and is in reset while the select is high."""

SPI_PINS = wiring.Signature({"cs_n": Out(1, init=1), "copi": Out(1)})
"""As the sender sees them. SCK is the clock of `SPI_DOMAIN`."""

SPI_BYTE = data.StructLayout(
    {
        "data": 8,
        "first": 1,  # It is the first of its select.
        "after_loss": 1,  # Since the byte before, one found the FIFO full, or bits were left over.
    }
)


class SpiReceiver(wiring.Component):
    """Gathers bytes, highest bit first, and writes each to a FIFO on the edge of its last bit.

    Members
    -------
    o: the bytes, in `sync`.
    deselected, intact: in `sync`, and later than the last byte. The select is high; and neither a
        bit nor a byte has been lost since that last byte.
    """

    pins: Any
    o: stream.Interface
    deselected: Signal
    intact: Signal

    def __init__(self, *, depth: int) -> None:
        self._depth = depth
        members = {"pins": In(SPI_PINS), "o": Out(stream.Signature(SPI_BYTE))}
        super().__init__(members | {"deselected": Out(1), "intact": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pins = self.pins
        queue: Any = fifo.AsyncFIFO(
            width=SPI_BYTE.size, depth=self._depth, w_domain=SPI_DOMAIN, r_domain="sync"
        )
        m.submodules.fifo = queue
        forward(m, queue.r_stream, self.o)

        m.domains += ClockDomain(SELECT_DOMAIN, async_reset=True, local=True)
        m.d.comb += [
            ClockSignal(SELECT_DOMAIN).eq(ClockSignal(SPI_DOMAIN)),
            ResetSignal(SELECT_DOMAIN).eq(pins.cs_n),
        ]
        bit = Signal(3)
        has_byte = Signal()
        m.d[SELECT_DOMAIN] += [bit.eq(bit + 1), has_byte.eq(has_byte | bit.all())]

        # `unstored` rises with a byte's first bit, and falls only if the FIFO takes that byte.
        shifted = Signal(7, reset_less=True)
        unstored = Signal()
        after_loss = Signal()
        m.d[SPI_DOMAIN] += shifted.eq(Cat(pins.copi, shifted))
        with m.If(~pins.cs_n):
            m.d[SPI_DOMAIN] += unstored.eq(~(queue.w_en & queue.w_rdy))
            with m.If(bit == 0):
                m.d[SPI_DOMAIN] += after_loss.eq(unstored)
        byte = SPI_BYTE(queue.w_data)
        m.d.comb += [
            queue.w_en.eq(bit.all()),
            byte.data.eq(Cat(pins.copi, shifted)),
            byte.first.eq(~has_byte),
            byte.after_loss.eq(after_loss),
        ]

        # One stage more than the FIFO's count has, so that neither overtakes a byte.
        lost = Signal()
        m.submodules.select = FFSynchronizer(pins.cs_n, self.deselected, stages=3)
        m.submodules.unstored = FFSynchronizer(unstored, lost, stages=3)
        m.d.comb += self.intact.eq(~lost)
        return m


class SpiLink(wiring.Component):
    """Counts bytes into frames. A byte takes two cycles, and a pixel one more.

    The bytes have no header, so a frame is known only by its length. It is whole if it ends where a
    select does. After any other end the link is `adrift`: it cannot know where the next frame
    starts, until a pause, or until one select holds a whole frame.

        In a frame, there comes                      The frame is     Then
        its last byte, and the end of the select     shown            in step
        a byte too many, or one after a loss         discarded        adrift
        a new select, while adrift                   discarded        adrift
        a pause                                      shown if full    in step

    Members
    -------
    pins: in the domain "spi".
    bad_frame: strobe; a frame was discarded. While adrift, the pieces that follow are not counted.
    """

    pins: Any
    write: stream.Interface
    bad_frame: Signal

    def __init__(self, plan: SpiPlan, core_hz: Fraction) -> None:
        self._plan = plan
        self._pause_cycles = ceil(plan.pause_s * core_hz)
        write = write_signature(plan.window)
        super().__init__({"pins": In(SPI_PINS), "write": Out(write), "bad_frame": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.receiver = receiver = SpiReceiver(depth=self._plan.fifo_depth)
        wiring.connect(m, wiring.flipped(self.pins), receiver.pins)
        head, byte, write = receiver.o, receiver.o.payload, self.write

        # One step is under way at a time: taking a byte, placing a pixel, or ending the frame.
        taking = Signal()
        placing = Signal()
        ending = Signal()
        in_frame = Signal()
        adrift = Signal()
        whole = Signal()
        silence = Timer(m, self._pause_cycles)
        with m.If(taking):
            silence.start(self._pause_cycles)
        is_full = self._place_pixels(m, byte.data, taking & in_frame, placing, ending)

        m.d.comb += head.ready.eq(taking)
        m.d.sync += [taking.eq(0), self.bad_frame.eq(0)]
        with m.If(ending):
            m.d.comb += [write.valid.eq(1), write.payload.action.eq(WriteAction.DISCARD)]
            with m.If(whole):
                m.d.comb += write.payload.action.eq(WriteAction.SHOW)
            with m.If(write.ready):
                m.d.sync += [ending.eq(0), in_frame.eq(0), adrift.eq(~whole)]
                m.d.sync += self.bad_frame.eq(~whole & ~adrift)
        with m.Elif(taking | placing):
            pass
        with m.Elif(in_frame & head.valid):
            ends = is_full | byte.after_loss | adrift & byte.first
            m.d.sync += [ending.eq(ends), taking.eq(~ends)]
            m.d.sync += whole.eq(is_full & byte.first & ~byte.after_loss)
        with m.Elif(in_frame):
            is_whole = is_full & receiver.intact
            m.d.sync += ending.eq(is_whole & receiver.deselected | silence.expires)
            m.d.sync += whole.eq(is_whole)
        with m.Elif(head.valid):
            is_adrift = (adrift | byte.after_loss) & ~silence.expires
            m.d.sync += [taking.eq(1), adrift.eq(is_adrift), in_frame.eq(byte.first | ~is_adrift)]
            m.d.sync += self.bad_frame.eq(is_adrift & ~adrift)
        return m

    def _place_pixels(
        self, m: Module, byte: Value, takes: Value, placing: Signal, ending: Signal
    ) -> Signal:
        """Gather the bytes that are taken, and write the window's pixels.

        Returns the flag that says that the canvas is full.
        """
        window, write = self._plan.window, self.write
        color = Signal(8 * window.pixel_bytes, reset_less=True)
        channel = NestedCounter(m, (("channel", window.pixel_bytes),), takes)
        with m.If(takes):
            m.d.sync += [color.eq(Cat(color[8:], byte)), placing.eq(channel.last)]

        placed = Signal()
        is_full = Signal()
        sides = ("y", window.canvas_height), ("x", window.canvas_width)
        pixel = NestedCounter(m, sides, placed)
        x, y = pixel.digits["x"], pixel.digits["y"]
        inside = Const(1)
        if window.canvas_pixels > window.width * window.height:
            inside = Signal()  # It has the cycles of the pixel's bytes to settle.
            across = (x >= window.x) & (x < window.x + window.width)
            m.d.sync += inside.eq(across & (y >= window.y) & (y < window.bottom))
        m.d.comb += [
            write.valid.eq(placing & inside),
            write.payload.color.eq(color),
            write.payload.x.eq(x - window.x),
            write.payload.y.eq(y - window.y),
            placed.eq(placing & (write.ready | ~inside)),
        ]
        with m.If(placed):
            m.d.sync += [placing.eq(0), is_full.eq(pixel.last)]
        with m.If(ending):
            m.d.sync += Cat(x, y, *channel.digits.values(), is_full).eq(0)
        return is_full
