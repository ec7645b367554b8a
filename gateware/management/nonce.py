"""The nonce: a count of power-ups, which the flash keeps, and a count of orders since the last.

planner/universal/boot_count.py has the records. A count is used only once its record has been
written to the end and read back, and no such record is erased before a higher one is as solid. A
cut write leaves a record that may read whole on one day and not on another. Either way the next
count is above all that were used, and a place is only ever written again with the same bits.
"""

from typing import Any

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.management.flash import FLASH_PORT, FlashCommand, run_command
from rxcard.gateware.streams import delayed
from rxcard.planner.capacity import SECTOR_BYTES, FlashMap
from rxcard.planner.universal.boot_count import RECORD_BYTES, SECTOR_RECORDS

_RECORD_BITS = (SECTOR_RECORDS - 1).bit_length()
_COUNT_BYTES = RECORD_BYTES // 2


class NonceCounter(wiring.Component):
    """Counts the power-up once `enable` is high, if the card is `keyed`. Then it counts orders.

        Wait -> Scan 0 -> Scan 1 -> [Renew] -> Advance -> [Erase] -> Write -> Verify -> Done

    The steps in brackets come when a sector is full. Renew writes its last record again, since that
    may be weak, and is about to be relied on.

    The counts lie in a LUT RAM, and are worked on a byte at a time. The boot count has two slots
    there: one for the highest so far, and one for the record that is being read. No reset clears
    the count of orders. That does no harm, since each start has a new boot count.

    Members
    -------
    index, byte: once it has `finished`, a byte of the nonce, a cycle later. With no key the boot
        count is 0.
    used: strobe; go on to the next nonce. That takes six cycles.
    faulty: no nonce is good. The flash had no count or did not take the next, or all are used up.
    """

    flash: Any
    enable: Signal
    keyed: Signal
    finished: Signal
    index: Signal
    byte: Signal
    used: Signal
    faulty: Signal

    def __init__(self, places: FlashMap) -> None:
        self._block = places.boot_count
        members = {"flash": Out(FLASH_PORT), "enable": In(1), "keyed": In(1), "finished": Out(1)}
        members |= {"index": In(3), "byte": Out(8), "used": In(1), "faulty": Out(1)}
        super().__init__(members)
        self._ram = memory.Memory(shape=8, depth=4 * _COUNT_BYTES, init=[])
        self._read, self._write = self._ram.read_port(domain="comb"), self._ram.write_port()
        self._slot = Signal()  # That of the highest count

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.counts = self._ram
        flash, reading = self.flash, self.flash.read.ready
        stored = delayed(m, self._read.data)
        m.d.comb += self.byte.eq(stored)
        with m.If(self.finished):
            m.d.comb += self._read.addr.eq(Cat(self.index[:2], self._slot, self.index[2]))
        with m.Else():
            slot = self._slot ^ reading & flash.index[2]
            m.d.comb += self._read.addr.eq(Cat(flash.index[:2], slot))

        is_found = Signal()
        low_bits = Signal(_RECORD_BITS + 1)  # Of the boot count. They give its record's place.
        is_whole, is_same, is_higher = self._compare_records(m, stored)
        with m.If(is_whole & (is_higher | ~is_found)):
            m.d.sync += [self._slot.eq(~self._slot), is_found.eq(1), low_bits.eq(stored)]
        advances = Signal()
        has_advanced = self._add_incrementer(m, advances | self.used, stored)

        record, in_second = low_bits[:_RECORD_BITS], low_bits[_RECORD_BITS]
        sector = self._block | Cat(Const(0, range(SECTOR_BYTES)), in_second)
        place = sector | Cat(Const(0, range(RECORD_BYTES)), record)

        def step(command: FlashCommand, address: Value | int, length: int, then: str) -> None:
            run_command(m, flash, command, address, length=length)
            if command == FlashCommand.READ:
                m.d.comb += reading.eq(1)
            if command == FlashCommand.PROGRAM:
                byte = stored ^ (~flash.index[2]).replicate(8)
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
                    m.d.sync += self.faulty.eq(1)
                    m.next = "Done"
                with m.Elif(record.all()):
                    m.next = "Renew"
                with m.Else():
                    m.next = "Advance"
            with m.State("Renew"):
                step(FlashCommand.PROGRAM, place, RECORD_BYTES, then="Advance")
            with m.State("Advance"):
                m.d.comb += advances.eq(1)
                m.d.sync += low_bits.eq(low_bits + 1)
                m.next = "Advancing"
            with m.State("Advancing"), m.If(has_advanced):
                with m.If(self.faulty):
                    m.next = "Done"
                with m.Elif(record == 0):
                    m.next = "Erase"
                with m.Else():
                    m.next = "Write"
            with m.State("Erase"):
                step(FlashCommand.ERASE_SECTOR, place, 0, then="Write")
            with m.State("Write"):
                step(FlashCommand.PROGRAM, place, RECORD_BYTES, then="Verify")
                m.d.sync += self.faulty.eq(1)
            with m.State("Verify"):
                step(FlashCommand.READ, place, RECORD_BYTES, then="Done")
                with m.If(is_whole & is_same):
                    m.d.sync += self.faulty.eq(0)
            with m.State("Done"):
                m.d.sync += self.finished.eq(1)
        return m

    def _compare_records(self, m: Module, stored: Value) -> tuple[Value, Value, Value]:
        """A strobe after each whole record, and whether its count is the highest's, or above it.

        A record's first half goes to the spare slot, with which its second half is then compared.
        """
        read, write = self.flash.read, self._write
        place, in_second_half = self.flash.index[:2], self.flash.index[2]
        byte = read.payload ^ (~in_second_half).replicate(8)
        arrives = read.ready & read.valid
        m.d.comb += [write.addr.eq(Cat(place, ~self._slot)), write.data.eq(byte)]
        m.d.comb += write.en.eq(arrives & ~in_second_half)

        agrees = Signal()
        is_same = Signal()
        is_higher = Signal()
        with m.If(arrives & in_second_half):
            m.d.sync += agrees.eq(agrees & (byte == stored))
        with m.Elif(arrives):
            m.d.sync += agrees.eq(1)
            with m.If(is_same | (place == 0)):
                m.d.sync += [is_same.eq(byte == stored), is_higher.eq(byte > stored)]
        return delayed(m, arrives & in_second_half & place.all()) & agrees, is_same, is_higher

    def _add_incrementer(self, m: Module, starts: Value, stored: Value) -> Value:
        """Add one to the boot count, or later to the orders'. Returns a strobe at the end."""
        read, write = self._read, self._write
        steps = Signal(_COUNT_BYTES + 2)  # One-hot. A byte is written a step after it is read.
        carry = Signal()
        m.d.sync += [steps.eq(Cat(starts, steps)), carry.eq(steps[0] | carry & stored.all())]
        place = Cat(steps[0] | steps[2], steps[0] | steps[1])  # From 3, the lowest byte, down
        row = Cat(place, self._slot, self.finished)
        last_row = delayed(m, row)
        with m.If(steps[:_COUNT_BYTES].any()):
            m.d.comb += read.addr.eq(row)
        with m.If(steps[1:-1].any()):
            m.d.comb += [write.addr.eq(last_row), write.data.eq(stored + carry), write.en.eq(1)]
        with m.If(steps[-2] & carry & stored.all()):
            m.d.sync += self.faulty.eq(1)
        return steps[-1]
