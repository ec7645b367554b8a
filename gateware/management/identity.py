"""The first step of start-up: who the card is, and who owns it."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.management.flash import FLASH_PORT, FlashCommand, run_command
from rxcard.gateware.management.siphash import HASH_PORT, KEY_WRITES
from rxcard.gateware.streams import delayed, fires, forward
from rxcard.planner.capacity import BLOCK_BYTES, FlashMap
from rxcard.planner.universal.management import (
    KEY_BYTES,
    KEY_FORMAT,
    KEY_MARK,
    LOCAL_MAC,
    TAG_BYTES,
)

_WINBOND, _GIGADEVICE = 0xEF, 0xC8
_Q_SERIES = 0x40
"""A bit of the part's type. A W25X lacks it, and has only one status register."""
_ID_BYTES, _GIGADEVICE_ID_BYTES = 8, 16
_KEY_HEADER = KEY_MARK + KEY_FORMAT.to_bytes(4)
_SPARE_ID_AT = len(_KEY_HEADER) + KEY_BYTES
_KEY_RECORD_BYTES = _SPARE_ID_AT + _ID_BYTES + 4
_PROTECTION = 0x7C
"""The first status register's bits that choose the protected blocks."""
_QUAD_ENABLE, _COMPLEMENT = 0x02, 0x40
"""Bits of the second."""


def _upper_half(size: int) -> int:
    """The status that protects it. Level 1 is a 64th or a block, and each further one doubles."""
    return (size // 2 // max(size // 64, BLOCK_BYTES)).bit_length() << 2


class Identity(wiring.Component):
    """Reads the key, makes the MAC address, and write-protects the upper half of a keyed flash.

        Wake -> Part -> Key -> Unique ID -> Tag -> Status -> Status 2 -> [Protect] -> Done
                                 Spare ID <-> '

    The protection is set only in a W25Q or a GD25Q of the board's size. Other parts give those bits
    other meanings.

    Members
    -------
    reads_key: the bytes from the flash are the key's record, for whoever drives `crc_holds`.
    keyed, is_unique: low until it has `finished`. The second says that `mac` comes from an ID.
    """

    flash: Any
    hash: Any
    key: stream.Interface
    reads_key: Signal
    crc_holds: Signal
    keyed: Signal
    mac: Signal
    is_unique: Signal
    finished: Signal

    def __init__(self, places: FlashMap) -> None:
        self._places = places
        super().__init__(
            {
                "flash": Out(FLASH_PORT),
                "hash": Out(HASH_PORT),
                "key": Out(KEY_WRITES),
                "reads_key": Out(1),
                "crc_holds": In(1),
                "keyed": Out(1),
                "mac": Out(48),
                "is_unique": Out(1),
                "finished": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        flash, places = self.flash, self._places
        byte, index, arrives = flash.read.payload, flash.index, flash.read.valid
        is_gigadevice = Signal()
        is_known = Signal()
        has_key = Signal(init=1)
        has_zeros = Signal()
        has_ones = Signal()
        has_id = has_zeros & has_ones
        is_spare = Signal()
        is_protected = Signal()
        quad_enable = Signal()
        tag_bytes = Signal(range(TAG_BYTES))
        hashed = Signal(len(self.mac) - 8, reset_less=True)
        m.d.comb += self.mac.eq(Cat(hashed, Const(LOCAL_MAC, 8)))
        m.d.comb += self.key.payload.index.eq(Cat(index[:3], index[4]))
        m.d.comb += self.key.payload.byte.eq(byte)

        def read(command: FlashCommand, length: int, then: str, address: int = 0) -> None:
            run_command(m, flash, command, address, length=length)
            m.d.comb += flash.read.ready.eq(1)
            with m.If(flash.done):
                m.next = then

        def hash_id(command: FlashCommand, stop: Value, address: int = 0) -> None:
            run_command(m, flash, command, address)
            forward(m, flash.read, self.hash.message)
            m.d.comb += flash.stop.eq(stop)
            with m.If(flash.done):
                m.next = "Tag"

        with m.FSM():
            with m.State("Wake"):
                run_command(m, flash, FlashCommand.WAKE)
                with m.If(flash.done):
                    m.next = "Part"
            with m.State("Part"):
                read(FlashCommand.JEDEC_ID, 3, then="Key")
                with m.If(arrives & (index[:2] == 0)):
                    m.d.sync += is_gigadevice.eq(byte == _GIGADEVICE)
                    m.d.sync += is_known.eq(byte.matches(_WINBOND, _GIGADEVICE))
                with m.If(arrives & index[0] & (byte & _Q_SERIES == 0)):
                    m.d.sync += is_known.eq(0)
                with m.If(arrives & index[1] & (byte != places.size.bit_length() - 1)):
                    m.d.sync += is_known.eq(0)
            with m.State("Key"):
                read(FlashCommand.READ, _KEY_RECORD_BYTES, then="Unique ID", address=places.key)
                expected = Const(int.from_bytes(_KEY_HEADER, "little")).word_select(index[:3], 8)
                m.d.comb += self.reads_key.eq(1)
                m.d.comb += self.key.valid.eq(arrives & index[3:].matches(1, 2))
                with m.If(arrives & (index[3:] == 0) & (byte != delayed(m, expected))):
                    m.d.sync += has_key.eq(0)
                with m.If(flash.done & ~self.crc_holds):
                    m.d.sync += has_key.eq(0)
            with m.State("Unique ID"):
                length = Mux(is_gigadevice, _GIGADEVICE_ID_BYTES, _ID_BYTES)
                hash_id(FlashCommand.UNIQUE_ID, (index & length).any())
                with m.If(arrives):
                    m.d.sync += has_zeros.eq(has_zeros | ~byte.all())
                    m.d.sync += has_ones.eq(has_ones | byte.any())
            with m.State("Spare ID"):
                hash_id(FlashCommand.READ, index == _ID_BYTES, places.key + _SPARE_ID_AT)
                m.d.sync += is_spare.eq(1)
            with m.State("Tag"):
                m.d.comb += [self.hash.finish.eq(1), self.hash.tag.ready.eq(1)]
                with m.If(fires(self.hash.tag)):
                    m.d.sync += hashed.eq(Cat(self.hash.tag.payload, hashed))
                    m.d.sync += tag_bytes.eq(tag_bytes + 1)
                with m.If(fires(self.hash.tag) & tag_bytes.all()):
                    with m.If(has_key & ~has_id & ~is_spare):
                        m.next = "Spare ID"
                    with m.Elif(has_key & is_known):
                        m.next = "Status"
                    with m.Else():
                        m.next = "Done"
            with m.State("Status"):
                read(FlashCommand.READ_STATUS, 1, then="Status 2")
                with m.If(arrives):
                    m.d.sync += is_protected.eq(byte & _PROTECTION == _upper_half(places.size))
            with m.State("Status 2"):
                read(FlashCommand.READ_STATUS_2, 1, then="Protect")
                with m.If(arrives):
                    m.d.sync += is_protected.eq(is_protected & (byte & _COMPLEMENT == 0))
                    m.d.sync += quad_enable.eq((byte & _QUAD_ENABLE).any())
                with m.If(flash.done & is_protected):
                    m.next = "Done"
            with m.State("Protect"):
                # Both registers, since some parts clear the second when given only the first.
                run_command(m, flash, FlashCommand.WRITE_STATUS, length=2)
                status = Mux(index[0], Mux(quad_enable, _QUAD_ENABLE, 0), _upper_half(places.size))
                m.d.comb += [flash.written.valid.eq(1), flash.written.payload.eq(status)]
                with m.If(flash.done):
                    m.next = "Done"
            with m.State("Done"):
                m.d.sync += [self.keyed.eq(has_key), self.finished.eq(1)]
                m.d.sync += self.is_unique.eq(has_key | has_id)
        return m
