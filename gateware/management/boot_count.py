"""Counts power-ups in the flash, so that no two of them hand out the same nonce.

planner/universal/boot_count.py has the records. A count is used only once its record has been
written to the end and read back, and no such record is erased before a higher one is as solid. A
cut write leaves a record that may read whole on one day and not on another. Either way the next
count is above all that were used, and a place is only ever written again with the same bits.
"""

from typing import Any

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import is_less
from rxcard.gateware.management.flash import FLASH_PORT, FlashCommand, run_command
from rxcard.gateware.streams import delayed
from rxcard.planner.capacity import SECTOR_BYTES, FlashMap
from rxcard.planner.universal.boot_count import RECORD_BYTES, SECTOR_RECORDS

_RECORD_BITS = (SECTOR_RECORDS - 1).bit_length()


class BootCounter(wiring.Component):
    """Starts once `enable` is high, and does nothing unless the card is `keyed`.

        Wait -> Scan 0 -> Scan 1 -> [Renew] -> Advance -> [Erase] -> Write -> Verify -> Done

    The steps in brackets come when a sector is full. Renew writes its last record again, since that
    may be weak, and is about to be relied on.

    Members
    -------
    count: 0 with no key.
    faulty: the flash had no count, or did not take the next. Both are valid once it has `finished`.
    """

    flash: Any
    enable: Signal
    keyed: Signal
    count: Signal
    faulty: Signal
    finished: Signal

    def __init__(self, places: FlashMap) -> None:
        self._block = places.boot_count
        members = {"flash": Out(FLASH_PORT), "enable": In(1), "keyed": In(1)}
        super().__init__(members | {"count": Out(32), "faulty": Out(1), "finished": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        flash, count = self.flash, self.count
        latest = Signal.like(count)
        is_ahead = Signal()  # The count is one more than the latest that the flash has shown.
        is_found = Signal()
        reading = Signal()
        m.d.sync += count.eq(latest + is_ahead)
        m.d.comb += flash.read.ready.eq(reading)
        word, is_later = self._add_record_reader(m, reading, latest)
        with m.If(is_later):
            m.d.sync += [latest.eq(word), is_ahead.eq(0), is_found.eq(1)]

        record, in_second = count[:_RECORD_BITS], count[_RECORD_BITS]
        sector = self._block | Cat(Const(0, range(SECTOR_BYTES)), in_second)
        place = sector | Cat(Const(0, range(RECORD_BYTES)), record)

        def step(command: FlashCommand, address: Value | int, length: int, then: str) -> None:
            run_command(m, flash, command, address, length=length)
            if command == FlashCommand.READ:
                m.d.comb += reading.eq(1)
            if command == FlashCommand.PROGRAM:
                byte = count.word_select(~flash.index[:2], 8) ^ (~flash.index[2]).replicate(8)
                m.d.comb += [flash.written.valid.eq(1), flash.written.payload.eq(byte)]
            with m.If(flash.done):
                m.next = then

        scanned = SECTOR_RECORDS * RECORD_BYTES
        with m.FSM():
            with m.State("Wait"), m.If(self.enable):
                with m.If(self.keyed):
                    m.next = "Scan 0"
                with m.Else():
                    m.next = "Done"
            with m.State("Scan 0"):
                step(FlashCommand.READ, self._block, scanned, then="Scan 1")
            with m.State("Scan 1"):
                step(FlashCommand.READ, self._block + SECTOR_BYTES, scanned, then="Choose")
            with m.State("Choose"):
                with m.If(~is_found):
                    m.next = "Done"
                with m.Elif(record.all()):
                    m.next = "Renew"
                with m.Else():
                    m.next = "Advance"
            with m.State("Renew"):
                step(FlashCommand.PROGRAM, place, RECORD_BYTES, then="Advance")
            with m.State("Advance"):
                m.d.sync += is_ahead.eq(1)
                with m.If(is_ahead & record.all()):  # `count` moves as this state ends.
                    m.next = "Erase"
                with m.Elif(is_ahead):
                    m.next = "Write"
            with m.State("Erase"):
                step(FlashCommand.ERASE_SECTOR, place, 0, then="Write")
            with m.State("Write"):
                step(FlashCommand.PROGRAM, place, RECORD_BYTES, then="Verify")
            with m.State("Verify"):
                step(FlashCommand.READ, place, RECORD_BYTES, then="Done")
            with m.State("Done"):
                m.d.sync += self.faulty.eq(self.keyed & (is_ahead | ~is_found))
                m.d.sync += self.finished.eq(1)
        return m

    def _add_record_reader(self, m: Module, reading: Value, latest: Value) -> tuple[Value, Value]:
        """The last word read, and a strobe when it has ended a whole record above `latest`."""
        read, index = self.flash.read, self.flash.index
        word = Signal.like(latest, reset_less=True)
        is_whole = Signal()
        arrives = reading & read.valid
        with m.If(arrives):
            m.d.sync += word.eq(Cat(read.payload, word))
            m.d.sync += is_whole.eq(~index[2] | is_whole & (read.payload == ~word[-8:]))
        has_ended = delayed(m, arrives & index[:3].all(), 2)
        return word, has_ended & is_whole & delayed(m, is_less(latest, word))
