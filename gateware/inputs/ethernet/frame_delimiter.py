"""The frame delimiter: decides when the pixels written so far are a whole picture.

That is easy when the sender ends each frame with a sync packet. Many send none, and then the end
has to be inferred from the pixels' places and from the silences between packets. Here a frame is a
picture, and not an Ethernet frame.
"""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter, counts_to, is_less, largest, reaches
from rxcard.gateware.inputs.ethernet.pixel_streams import EventKind, SyncMode, event_layout
from rxcard.gateware.inputs.ethernet.setup import LinkSetup
from rxcard.gateware.parameters import block_read
from rxcard.gateware.store.interface import WriteAction, write_signature
from rxcard.gateware.streams import delayed, fires

_LUT_RAM_BITS = 4
"""A LUT RAM has 16 words."""


class SilenceTimer(wiring.Component):
    """Times the silence since the last pixel, with one counter for all who ask.

    Members
    -------
    draws: strobe; a pixel ends the silence. It may be the `first_of_packet`.
    paused, timed_out: on each tick that is sure to be `pause_ms` or `sync_timeout_ms` after it.
    after_gap: within `pause_ms`, it grew `gap_ms` longer than the one before the last packet.
    """

    tick: Signal
    draws: Signal
    first_of_packet: Signal
    paused: Signal
    timed_out: Signal
    after_gap: Signal

    def __init__(self, setup: LinkSetup) -> None:
        self._setup = setup
        members = dict.fromkeys(("tick", "draws", "first_of_packet"), In(1))
        super().__init__(members | dict.fromkeys(("paused", "timed_out", "after_gap"), Out(1)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        parameters = self._setup.parameters
        pause, margin, timeout = parameters.pause_ms, parameters.gap_ms, parameters.sync_timeout_ms
        shortest_gap = Signal(range(largest(pause) + largest(margin) + 1))
        silence = Signal(max(len(shortest_gap), largest(timeout).bit_length()))
        with m.If(self.draws):
            m.d.sync += silence.eq(0)
        with m.Elif(self.tick):
            m.d.sync += silence.eq(silence + 1)

        def has_reached(ticks: Parameter, unless: Value | int = 0) -> Value:
            reached = Signal(init=1)
            arrives = reaches(silence, ticks) & ~Value.cast(unless)
            m.d.sync += reached.eq(~self.draws & (reached | arrives))
            return reached

        is_pause = has_reached(pause)
        sees_no_gap = Signal()  # This silence or the last is longer than a pause.
        with m.If(self.paused):
            m.d.sync += sees_no_gap.eq(1)
        with m.If(self.draws & self.first_of_packet):
            m.d.sync += [shortest_gap.eq(silence + margin), sees_no_gap.eq(is_pause)]
        m.d.comb += [
            self.paused.eq(self.tick & is_pause),
            self.timed_out.eq(self.tick & has_reached(timeout)),
            self.after_gap.eq(has_reached(shortest_gap, unless=sees_no_gap)),
        ]
        return m


class BoundaryDetector(wiring.Component):
    """For senders with no sync: finds the packet that starts a frame, and the pixel that ends one.

    |           | A frame is complete when      | The sender starts over when             |
    |-----------|-------------------------------|-----------------------------------------|
    | DDP       | every pixel has come in order | it goes back                            |
    | Universes | every pixel has come          | a universe comes again, or a gap comes  |
    |           |                               | while the card may be out of step       |

    Networks repeat and reorder packets, so nothing that happens within a millisecond counts as
    starting over. A gap is a silence that is `gap_ms` longer than the one before it.

    A card that joins in mid-frame, or misses a frame's first universe, would count every later
    frame from the wrong place. Two things bring it into step: a gap, and all the pixels coming in
    order, even if a frame ended among them.

    Members
    -------
    event: the next pixel. `completes` says that drawing it now would complete the frame.
    packet: valid if `event` is a packet's first. `starts_over` is the verdict, at the transfer.
    draws, ends: strobes; `event` is drawn, or the frame ends.
    drawn: the frame has a pixel.
    after_gap: a gap has come since the last pixel.
    """

    event: data.View
    packet: stream.Interface
    draws: Signal
    ends: Signal
    drawn: Signal
    after_gap: Signal
    tick: Signal
    starts_over: Signal
    completes: Signal

    def __init__(self, setup: LinkSetup) -> None:
        self._setup = setup
        members = {"event": In(event_layout(setup)), "packet": In(stream.Signature(0))}
        members |= dict.fromkeys(("draws", "ends", "drawn", "after_gap", "tick"), In(1))
        super().__init__(members | {"starts_over": Out(1), "completes": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        event = self.event
        place, wraps = Cat(event.x, event.y), event.in_last_column & ~event.unfinished
        is_first = place == 0
        is_last = wraps & event.in_last_row

        # An age has a bit for each tick, so its top one says that a whole millisecond has passed.
        frame_age = Signal(2)
        pixel_age = Signal(2)
        origin = Signal(len(place), reset_less=True)
        expected_x, expected_y = Signal.like(event.x), Signal(len(event.y) + 1)
        in_order = Signal()  # From the window's first pixel up to the one expected
        with m.If(self.tick):
            m.d.sync += [age.eq(Cat(1, age)) for age in (frame_age, pixel_age)]
        with m.If(self.draws):
            m.d.sync += [
                expected_x.eq(Mux(wraps, 0, event.x + ~event.unfinished)),
                expected_y.eq(event.y + wraps),
                pixel_age.eq(0),
                in_order.eq((in_order | is_first) & ~is_last),
            ]
            with m.If(~self.drawn):
                m.d.sync += [origin.eq(place), frame_age.eq(0)]

        # Where the next pixel lies: against the one expected, and against the frame's first.
        expected = Cat(expected_x, expected_y)
        follows, is_ahead = delayed(m, place == expected), delayed(m, is_less(expected, place))
        is_behind, is_at_origin = ~follows & ~is_ahead, ~delayed(m, is_less(origin, place))
        starts_over = frame_age[-1] & is_at_origin | pixel_age[-1] & is_behind
        completes, goes_on, ready = is_last & (in_order | is_first), Const(0), Const(1)
        comparing_cycles = 1

        if self._setup.universes:
            m.submodules.scoreboard = scoreboard = UniverseScoreboard(self._setup)
            m.d.comb += [
                scoreboard.universe.eq(event.block),
                scoreboard.samples.eq(event.samples),
                scoreboard.enter.eq(fires(self.packet) & event.is_universe),
                scoreboard.count.eq(self.draws & event.is_universe),
                scoreboard.clear.eq(self.ends),
            ]
            after_gap, doubtful = self.after_gap, self._doubt(m)
            repeats = scoreboard.seen & (pixel_age[-1] | frame_age[-1] & ~scoreboard.just_seen)
            new_universes = repeats | after_gap & doubtful & ~follows
            starts_over = Mux(event.is_universe, new_universes, starts_over)
            completes |= event.is_universe & scoreboard.completes
            goes_on, ready = scoreboard.complete & follows & ~after_gap, scoreboard.ready
            comparing_cycles = scoreboard.latency

        waited = Signal(comparing_cycles + 1)  # The last is for `starts_over`.
        m.d.sync += waited.eq(
            Mux(self.packet.valid & ~self.packet.ready & ready, Cat(1, waited), 0)
        )
        m.d.sync += self.starts_over.eq(starts_over)
        m.d.comb += [self.packet.ready.eq(waited[-1]), self.completes.eq(completes)]
        with m.If(fires(self.packet)):
            m.d.sync += in_order.eq(in_order & Mux(self.drawn, ~is_ahead, goes_on))
        return m

    def _doubt(self, m: Module) -> Value:
        """Returns whether the frame may be out of step.

        A frame is beyond doubt if a gap came before it, and the frame before that was not cut
        short. Then a gap inside it is only a stall of the sender.
        """
        cut_short = Signal()
        doubtful = Signal()
        with m.If(fires(self.packet)):
            m.d.sync += cut_short.eq(self.drawn & self.starts_over)
            with m.If(~self.drawn):
                m.d.sync += doubtful.eq(cut_short | ~self.after_gap)
        return doubtful


class UniverseScoreboard(wiring.Component):
    """Tracks which universes the frame has, a bit for each, and how many samples it still lacks.

    A fixed build keeps the bits in the 16 rows of a LUT RAM, as wide as they need. A universal card
    has too many for that. It uses as many rows of a block RAM as the wall needs, 16 bits in each.

    Members
    -------
    seen, just_seen: after `latency`; the frame has `universe`, and that was the last one entered.
    enter: strobe; a packet of `universe` begins. Its samples count unless it was `seen`.
    count: strobe; a pixel brings `samples`. If they are the last, it `completes` the frame.
    complete: the last pixel that was counted completed the frame.
    clear: strobe; begin a new frame. The scoreboard is `ready` once each row is cleared.
    """

    universe: Signal
    samples: Signal
    enter: Signal
    count: Signal
    clear: Signal
    seen: Signal
    just_seen: Signal
    completes: Signal
    complete: Signal
    ready: Signal

    def __init__(self, setup: LinkSetup) -> None:
        self._setup = setup
        self._in_lut_ram = isinstance(setup.parameters.last_universe_index, int)
        self.latency = 1 if self._in_lut_ram else 3
        members: dict[str, Any] = {"universe": In(range(setup.universes)), "samples": In(3)}
        members |= dict.fromkeys(("enter", "count", "clear"), In(1))
        members |= dict.fromkeys(("seen", "just_seen", "completes", "complete", "ready"), Out(1))
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        parameters = self._setup.parameters
        low, high = self.universe[:_LUT_RAM_BITS], self.universe[_LUT_RAM_BITS:]
        sizes = 1 << _LUT_RAM_BITS, -(-self._setup.universes >> _LUT_RAM_BITS)
        row, column = (low, high) if self._in_lut_ram else (high, low)
        depth, width = sizes if self._in_lut_ram else reversed(sizes)
        last_row = depth - 1 if self._in_lut_ram else parameters.last_universe_index >> len(low)
        m.submodules.bits = bits = memory.Memory(shape=width, depth=depth, init=[])
        if self._in_lut_ram:
            read = bits.read_port(domain="comb")
            m.d.comb += read.addr.eq(row)
            word, kept = read.data, delayed(m, read.data)
        else:
            word = kept = delayed(m, block_read(m, bits, row))
        write = bits.write_port()
        cleared = Signal(range(depth))
        with m.If(self.clear):
            m.d.sync += [cleared.eq(0), self.ready.eq(0)]
        with m.Elif(~self.ready):
            m.d.sync += [cleared.eq(cleared + 1), self.ready.eq(cleared == last_row)]
        m.d.comb += [
            write.en.eq(self.enter | ~self.ready),
            write.addr.eq(Mux(self.ready, row, cleared)),
            write.data.eq(Mux(self.ready, kept | 1 << column, 0)),
        ]

        latest = Signal.like(self.universe)
        is_new = Signal()
        m.d.sync += self.seen.eq(word.bit_select(column, 1))
        m.d.sync += self.just_seen.eq(self.universe == latest)
        with m.If(self.enter):
            m.d.sync += [latest.eq(self.universe), is_new.eq(~self.seen)]

        missing = Signal(range(largest(parameters.window.samples) + 1), reset_less=True)
        few_missing = delayed(m, missing[4:] == 0)  # A pixel brings too few to outrun this.
        m.d.comb += self.completes.eq(is_new & few_missing & (missing[:4] == self.samples))
        with m.If(self.count):
            m.d.sync += self.complete.eq(self.completes)
            with m.If(is_new):
                m.d.sync += missing.eq(missing - self.samples)
        with m.If(~self.ready):
            m.d.sync += missing.eq(parameters.window.samples)
        return m


class FrameDelimiter(wiring.Component):
    """Passes pixels on, and ends each frame with SHOW, or with DISCARD if the card lost some.

    A frame with at least one pixel ends on the first of these:

        what                                                when it counts
        a sync                                              always
        the boundary detector finds an end or a new start   if no sync is expected; see `SyncMode`
        no pixel for `pause_ms`                             likewise
        no pixel for `sync_timeout_ms`, with DISCARD        if a sync is required

    In each cycle it does the first of these that applies: end the frame, have the boundary detector
    examine a packet's first pixel, pass a pixel on, or take another event.
    """

    i: stream.Interface
    tick: Signal
    o: stream.Interface

    def __init__(self, setup: LinkSetup) -> None:
        self._setup = setup
        super().__init__(
            {
                "i": In(stream.Signature(event_layout(setup))),
                "tick": In(1),
                "o": Out(write_signature(setup.limits)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        parameters, event, write = self._setup.parameters, self.i.payload, self.o.payload
        m.d.comb += [write.color.eq(event.color), write.x.eq(event.x), write.y.eq(event.y)]

        drawn = Signal()  # The frame has a pixel.
        damaged = Signal()  # Some of it was lost.
        ending = Signal()  # Its SHOW or DISCARD is due.
        examined = Signal()  # The boundary detector has seen the packet that begins here.
        synced = Signal()  # The sender has sent a sync lately.
        sync_mode = Signal(SyncMode)
        syncs = Signal()
        with m.If(self.tick & counts_to(m, parameters.sync_timeout_ms, self.tick, clear=syncs)):
            m.d.sync += synced.eq(0)

        def unsynced(sync_mode: Any) -> Value:
            return (sync_mode == SyncMode.AUTO) & ~synced

        m.submodules.silence = silence = SilenceTimer(self._setup)
        m.submodules.boundaries = boundaries = BoundaryDetector(self._setup)
        m.d.comb += [
            silence.tick.eq(self.tick),
            silence.draws.eq(boundaries.draws),
            silence.first_of_packet.eq(event.first_of_packet),
            boundaries.tick.eq(self.tick),
            boundaries.event.eq(event),
            boundaries.drawn.eq(drawn),
            boundaries.after_gap.eq(silence.after_gap),
        ]

        is_pixel = self.i.valid & (event.kind == EventKind.PIXEL)
        with m.If(ending):
            m.d.comb += [self.o.valid.eq(1), boundaries.ends.eq(self.o.ready)]
            m.d.comb += write.action.eq(Mux(damaged, WriteAction.DISCARD, WriteAction.SHOW))
            with m.If(self.o.ready):
                m.d.sync += Cat(ending, drawn, damaged).eq(0)

        with m.Elif(is_pixel & event.first_of_packet & ~examined):
            m.d.comb += boundaries.packet.valid.eq(1)
            with m.If(boundaries.packet.ready):
                # A packet that begins a new frame is examined again, as that frame's first.
                begins = drawn & unsynced(event.sync_mode) & boundaries.starts_over
                m.d.sync += [ending.eq(begins), examined.eq(~begins)]

        with m.Elif(is_pixel):
            m.d.comb += [
                self.o.valid.eq(~event.partial),
                self.i.ready.eq(self.o.ready | event.partial),
            ]
            m.d.sync += sync_mode.eq(event.sync_mode)
            with m.If(Cat(event.x, event.y) == 0):
                m.d.sync += damaged.eq(0)
            with m.If(fires(self.i)):
                m.d.comb += boundaries.draws.eq(1)
                m.d.sync += [drawn.eq(1), examined.eq(0)]
                m.d.sync += ending.eq(unsynced(event.sync_mode) & boundaries.completes)

        with m.Else():
            m.d.comb += self.i.ready.eq(1)
            m.d.sync += ending.eq(drawn & unsynced(sync_mode) & silence.paused)
            with m.If(drawn & (sync_mode == SyncMode.REQUIRED) & silence.timed_out):
                m.d.sync += [ending.eq(1), damaged.eq(1)]
            with m.If(self.i.valid), m.Switch(event.kind):
                with m.Case(EventKind.LOSS):
                    m.d.sync += damaged.eq(1)
                with m.Case(EventKind.NEW_SENDER):
                    m.d.sync += [synced.eq(0), sync_mode.eq(SyncMode.AUTO)]
                with m.Case(EventKind.SYNC):
                    m.d.sync += [ending.eq(drawn), damaged.eq(damaged & drawn), synced.eq(1)]
                    m.d.comb += syncs.eq(1)
        return m
