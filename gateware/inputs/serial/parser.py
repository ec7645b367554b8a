"""The serial parser: turns the bytes behind each header into pixel writes or a control request."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.hdl import ValueLike
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.inputs import CanvasWindow
from rxcard.gateware.inputs.register_file import MESSAGE
from rxcard.gateware.inputs.serial.headers import TAGGED_BYTE
from rxcard.gateware.store.interface import WriteAction, write_signature
from rxcard.planner.control import MESSAGE_BYTES, REQUEST_MARK
from rxcard.planner.serial import TPM2_END


class PixelCursor(wiring.Component):
    """Where the next pixel goes. The flags follow `restart` and `advance` two cycles later.

    Members
    -------
    x, y: relative to the window.
    inside: the pixel is in the window.
    last: it is the canvas's last.
    """

    restart: Signal
    advance: Signal
    x: Signal
    y: Signal
    inside: Signal
    last: Signal

    def __init__(self, window: CanvasWindow) -> None:
        self._window = window
        self._columns = range(-window.x, window.canvas_width - window.x)
        self._rows = range(-window.y, window.canvas_height - window.y)
        super().__init__(
            {
                "restart": In(1),
                "advance": In(1),
                "x": Out(self._columns),
                "y": Out(self._rows),
                "inside": Out(1),
                "last": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        x, y, columns, rows = self.x, self.y, self._columns, self._rows
        row_ends = Signal()
        past = Signal()
        across = _within(x, columns, self._window.width)
        down = _within(y, rows, self._window.height)
        m.d.sync += [
            row_ends.eq(x == columns[-1]),
            self.last.eq((x == columns[-1]) & (y == rows[-1])),
            self.inside.eq(across & down & ~past),
        ]
        with m.If(self.restart):
            m.d.sync += [x.eq(columns[0]), y.eq(rows[0]), past.eq(0)]
        with m.Elif(self.advance):
            m.d.sync += [x.eq(x + 1), past.eq(past | self.last)]
            with m.If(row_ends):
                m.d.sync += [x.eq(columns[0]), y.eq(y + 1)]
        return m


def _within(place: Signal, span: range, size: int) -> Value:
    not_before = ~place[-1] if span.start < 0 else Const(1)
    return not_before & (place < size if span.stop > size else 1)


class SerialParser(wiring.Component):
    """Follows one message at a time, and discards a frame that turns out to be damaged.

    A frame of the canvas's exact size is trusted, and read to its end whatever its pixels hold. Any
    other may be a false start, and gives way to an exact header.

    A byte lasts 40 cycles or more, so each goes through several short steps:

        classify  It starts a message, continues one, or is a gap that stops one.
        act       Update the message's state, and note what is due: a pixel, an end or a request.
        emit      Put those on `write` and `requests`, and wait until they are taken.
        release   Take the byte from `i`.
    """

    i: stream.Interface
    claimed: Signal
    write: stream.Interface
    requests: stream.Interface
    bad_packet: Signal

    def __init__(self, window: CanvasWindow) -> None:
        self._window = window
        super().__init__(
            {
                "i": In(stream.Signature(TAGGED_BYTE)),
                "claimed": Out(1),
                "write": Out(write_signature(window)),
                "requests": Out(MESSAGE),
                "bad_packet": Out(1),
            }
        )
        # The message under way. `closing` is an Adalight frame whose end looks like a header.
        self._adalight, self._closing = Signal(name="adalight"), Signal(name="closing")
        self._tpm2, self._control = Signal(name="tpm2"), Signal(name="control")
        self._trusted = Signal(name="trusted")
        self._drawing = Signal(name="drawing")
        self._left = Signal(16, name="left")
        self._color = Signal(4, init=1, name="color")
        # What the byte has made due.
        self._pixel, self._end = Signal(name="pixel"), Signal(name="end")
        self._whole = Signal(name="whole")
        self._mark, self._request = Signal(name="mark"), Signal(name="request")

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.cursor = cursor = PixelCursor(self._window)
        byte = self.i.payload
        busy = Signal()
        starting = Signal()
        continuing = Signal()
        stopping = Signal()
        emitting = Signal()
        m.d.sync += [
            Cat(starting, continuing, stopping).eq(0),
            Cat(self.i.ready, cursor.advance, self.bad_packet).eq(0),
        ]
        m.d.comb += cursor.restart.eq(starting)

        in_frame = self._adalight | self._tpm2
        idle = Signal()
        untrusted = Signal()
        m.d.sync += [idle.eq(~in_frame & ~self._control), untrusted.eq(~self._trusted)]
        starts = idle & (byte.adalight | byte.tpm2 | byte.control) | untrusted & byte.exact
        with m.If(self.i.valid & ~busy):
            m.d.sync += [
                busy.eq(1),
                starting.eq(starts),
                stopping.eq(byte.gap),
                continuing.eq(~starts & ~byte.gap),
                self.claimed.eq(~idle),
            ]
        with m.If(self.i.ready):
            m.d.sync += busy.eq(0)

        with m.If(starting | stopping):
            self._abandon(m)
        with m.If(starting):
            self._start(m)
        self._continue(m, continuing, cursor)

        with m.If(starting | continuing | stopping):
            m.d.sync += emitting.eq(1)
        due = Cat(self._pixel, self._end, self._mark, self._request)
        with m.If(emitting & ~due.any() & ~self.write.valid & ~self.requests.valid):
            m.d.sync += [emitting.eq(0), self.i.ready.eq(1)]
        self._emit_writes(m, cursor)
        self._emit_requests(m)
        return m

    def _abandon(self, m: Module) -> None:
        byte = self.i.payload
        whole = self._closing & ~byte.adalight
        self._finish(m, whole)
        m.d.sync += [
            Cat(self._adalight, self._closing, self._tpm2, self._control).eq(0),
            self.bad_packet.eq(self._drawing & ~whole | byte.broken),
            # A request that is cut short ends here, and is answered as damaged.
            self._request.eq(self._control),
            self.requests.payload.last.eq(1),
        ]

    def _start(self, m: Module) -> None:
        byte, recent = self.i.payload, self.i.payload.recent
        m.d.sync += [self._color.eq(1), self._trusted.eq(byte.exact), self._drawing.eq(1)]
        with m.If(byte.adalight):
            m.d.sync += [self._adalight.eq(1), self._left.eq(Cat(recent[1], recent[2]))]
        with m.Elif(byte.tpm2):
            m.d.sync += [self._tpm2.eq(1), self._left.eq(Cat(recent[0], recent[1]))]
        with m.Else():
            m.d.sync += [
                Cat(self._control, self._mark, self._request).eq(-1),
                self._left.eq(MESSAGE_BYTES - len(REQUEST_MARK) - 1),
                self.requests.payload.last.eq(0),
                self._drawing.eq(0),
            ]

    def _continue(self, m: Module, continuing: Signal, cursor: PixelCursor) -> None:
        byte, left, color = self.i.payload, self._left, self._color
        none_left = Signal()
        one_left = Signal()
        is_end_byte = Signal()
        completes = Signal()
        counting = Signal()
        m.d.sync += [
            none_left.eq(left == 0),
            one_left.eq(left == 1),
            is_end_byte.eq(byte.recent[0] == TPM2_END),
            completes.eq(Mux(self._tpm2, color[self._window.pixel_bytes - 1], color[2])),
            counting.eq(continuing & (completes | ~self._adalight)),
        ]
        with m.If(counting):
            m.d.sync += left.eq(left - 1)
        with m.If(continuing):
            m.d.sync += color.eq(Mux(completes, 1, color << 1))

        with m.If(continuing & self._adalight & completes):
            m.d.sync += self._pixel.eq(1)
            with m.If(none_left | one_left & cursor.last):
                m.d.sync += [self._adalight.eq(0), self._closing.eq(byte.opening)]
                with m.If(~byte.opening):
                    self._finish(m, 1)
            with m.Elif(cursor.last):
                self._finish(m, 1)
        with m.If(continuing & self._closing & ~byte.overlapping):
            m.d.sync += self._closing.eq(0)
            self._finish(m, 1)

        with m.If(continuing & self._tpm2):
            m.d.sync += self._pixel.eq(completes & ~none_left)
            with m.If(none_left):
                m.d.sync += [self._tpm2.eq(0), self.claimed.eq(is_end_byte)]
                m.d.sync += self.bad_packet.eq(~is_end_byte)
                self._finish(m, is_end_byte)

        with m.If(continuing & self._control):
            m.d.sync += [self._request.eq(1), self._control.eq(~none_left)]
            m.d.sync += self.requests.payload.last.eq(none_left)

    def _finish(self, m: Module, whole: ValueLike) -> None:
        m.d.sync += [self._end.eq(self._drawing), self._whole.eq(whole), self._drawing.eq(0)]

    def _emit_writes(self, m: Module, cursor: PixelCursor) -> None:
        write, recent = self.write, self.i.payload.recent
        m.d.comb += [
            write.payload.color.eq(Cat(recent[2], recent[1], recent[0])),
            write.payload.x.eq(cursor.x),
            write.payload.y.eq(cursor.y),
        ]
        if self._window.pixel_bytes == 4:
            with m.If(self._tpm2):
                m.d.comb += write.payload.color.eq(Cat(*reversed([*recent])))

        # The cursor is part of the payload, so it moves only once the byte is released.
        placed = Signal()
        with m.If(self.i.ready):
            m.d.sync += [cursor.advance.eq(placed), placed.eq(0)]
        with m.If(write.valid):
            m.d.sync += write.valid.eq(~write.ready)
        with m.Elif(self._pixel):
            m.d.sync += [write.valid.eq(cursor.inside), write.payload.action.eq(WriteAction.PIXEL)]
            m.d.sync += [self._pixel.eq(0), placed.eq(1)]
        with m.Elif(self._end):
            ending = Mux(self._whole, WriteAction.SHOW, WriteAction.DISCARD)
            m.d.sync += [write.valid.eq(1), write.payload.action.eq(ending), self._end.eq(0)]

    def _emit_requests(self, m: Module) -> None:
        requests, recent = self.requests, self.i.payload.recent
        with m.If(requests.valid):
            m.d.sync += requests.valid.eq(~requests.ready)
        with m.Elif(self._mark):
            m.d.sync += [requests.valid.eq(1), requests.payload.data.eq(REQUEST_MARK[0])]
            m.d.sync += self._mark.eq(0)
        with m.Elif(self._request):
            m.d.sync += [requests.valid.eq(1), requests.payload.data.eq(recent[0])]
            m.d.sync += self._request.eq(0)
