"""Reads the options of a DHCP server's message (RFC 2132), a byte at a time."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import enum

from rxcard.gateware.counters import choose

COOKIE = bytes([99, 130, 83, 99])


class Option(enum.IntEnum):
    PAD = 0
    MASK = 1
    REQUESTED_IP = 50
    LEASE = 51
    TYPE = 53
    SERVER = 54
    WANTED = 55
    END = 255


_SIZES = {Option.MASK: 4, Option.LEASE: 4, Option.TYPE: 1, Option.SERVER: 4}
"""Those that the client reads. One of another size is skipped."""


class OptionWalker:
    """Logic in `m` that follows the cookie and the options, while a `byte` of them `comes`.

        DATA -> CODE -> LENGTH -> DATA ...      CODE -> DONE, at the option END

    `place` counts 0, 3, 2, 1 through four bytes of data. `is_sound` is valid in the cycle after
    the last byte: the cookie was right, and no option that is read was cut short.
    """

    def __init__(self, m: Module, comes: Value, byte: Value) -> None:
        self._is_in = is_in = {option: Signal(name=f"in_{option.name}") for option in _SIZES}
        in_any = Cat(*is_in.values())
        in_cookie = Signal()
        has_cookie = Signal()
        left = Signal(8)
        self.place = left[:2]
        with m.FSM() as fsm:
            with m.State("DATA"):
                m.d.sync += left.eq(left - 1)
                with m.If(in_cookie & (byte != choose([COOKIE[-n] for n in range(4)], self.place))):
                    m.d.sync += has_cookie.eq(0)
                with m.If(comes & (left == 1)):
                    m.d.sync += [in_any.eq(0), in_cookie.eq(0)]
                    m.next = "CODE"
            with m.State("CODE"):
                m.d.sync += in_any.eq(Cat(byte == option for option in is_in))
                with m.If(~comes):
                    m.next = "DATA"
                with m.Elif(byte == Option.END):
                    m.next = "DONE"
                with m.Elif(byte != Option.PAD):
                    m.next = "LENGTH"
            with m.State("LENGTH"):
                m.d.sync += left.eq(byte)
                m.d.sync += in_any.eq(in_any & Cat(byte == size for size in _SIZES.values()))
                m.next = "DATA"
                with m.If(comes & (byte == 0)):
                    m.next = "CODE"
            with m.State("DONE"), m.If(~comes):
                m.next = "DATA"
        with m.If(~comes):
            m.d.sync += [in_any.eq(0), in_cookie.eq(1), has_cookie.eq(1), left.eq(len(COOKIE))]
        self._in_data = fsm.ongoing("DATA")
        self.is_sound = has_cookie & ~in_any.any()

    def gives(self, option: Option) -> Value:
        """Whether the byte is one of that option's data."""
        return self._in_data & self._is_in[option]
