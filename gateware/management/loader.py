"""Puts configurations into effect: a saved one at power-up, and later new ones on trial."""

from typing import Any

from amaranth import Cat, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Timer, counts_to
from rxcard.gateware.management.flash import FLASH_PORT, FlashCommand, run_command
from rxcard.gateware.management.scanner import ImageScanner
from rxcard.gateware.management.staging import image_port
from rxcard.gateware.parameters import LOAD_CYCLES
from rxcard.gateware.streams import delayed, fires, forward
from rxcard.planner.capacity import FlashMap
from rxcard.planner.parameters import WORD_BITS
from rxcard.planner.universal.management import TRIAL_S

TRIAL_PORT = wiring.Signature(
    {
        "apply": Out(1),
        "confirm": Out(1),
        "named": Out(WORD_BITS),
        "may_undo": Out(1),
        "done": In(1),
        "taken": In(1),
        "busy": In(1),
        "configured": In(1),
        "on_trial": In(1),
    }
)
"""The loader, as the orders see it.

`apply` is held until the strobe `done`, with which `taken` says whether the next image was whole
and the one `named`. A trial that has run out makes the loader `busy`, and is undone as soon as it
may be.
"""


class Loader(wiring.Component):
    """An image is checked in the SDRAM, from where it is then loaded. Undoing loads the other half.

        Wait -> Copy -> Copied -> Check -> Judge -> Adopt -> Darken -> Load -> Settle -> Done
                  '--------- Next slot <--------------'
        Done -> Idle -> Check, to apply or to undo

    Members
    -------
    enable: start-up has come this far.
    reads_key, crc_holds: before that, the key's record borrows the scanner's CRC.
    saved_in: the slot that start-up loaded, one-hot.
    image_id_byte: that byte of the running image's ID, in the same cycle. It is 0 with no image.
    """

    flash: Any
    images: Any
    trial: Any
    enable: Signal
    reads_key: Signal
    crc_holds: Signal
    millisecond: Signal
    words: stream.Interface
    clearing: Signal
    loading: Signal
    is_dark: Signal
    settled: Signal
    running: Signal
    image_id_index: Signal
    image_id_byte: Signal
    picture_start: Signal
    picture_end: Signal
    saved_in: Signal
    undone: Signal

    def __init__(self, places: FlashMap, layout: int) -> None:
        self._slots, image_words = places.slots, places.slot_bytes // 4
        self._scanner = ImageScanner(layout, image_words)
        super().__init__(
            {
                "flash": Out(FLASH_PORT),
                "images": Out(image_port(image_words)),
                "trial": In(TRIAL_PORT),
                "enable": In(1),
                "reads_key": In(1),
                "crc_holds": Out(1),
                "millisecond": In(1),
                "words": Out(stream.Signature(WORD_BITS, always_ready=True)),
                "clearing": Out(1),
                "loading": Out(1, init=1),
                "is_dark": In(1),
                "settled": Out(1),
                "running": Out(1),
                "image_id_index": In(2),
                "image_id_byte": Out(8),
                "picture_start": Out(range(image_words)),
                "picture_end": Out(range(image_words)),
                "saved_in": Out(2),
                "undone": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        flash, images, trial, scanner = self.flash, self.images, self.trial, self._scanner
        scanning = Signal()
        from_flash = Signal()
        m.submodules.scanner = ResetInserter(delayed(m, ~scanning))(scanner)
        m.d.sync += [
            scanner.i.valid.eq(scanning & Mux(from_flash, fires(flash.read), images.read.valid)),
            scanner.i.payload.eq(Mux(from_flash, flash.read.payload, images.read.payload)),
            self.clearing.eq(0),
        ]
        m.d.comb += [self.crc_holds.eq(scanner.crc_holds), scanner.named.eq(trial.named)]
        m.d.comb += self.words.payload.eq(scanner.parameters.payload)

        slot = Signal()
        was_configured = Signal()
        pause = Timer(m, LOAD_CYCLES)
        expired = self._add_trial_timer(m)
        m.d.comb += trial.busy.eq(expired | ~self.settled)
        with m.If(trial.confirm):
            m.d.sync += trial.on_trial.eq(0)

        def scan_memory(*, of_next: bool) -> None:
            m.d.comb += [scanning.eq(1), images.reading.eq(1), images.of_next.eq(of_next)]
            m.d.comb += images.read.ready.eq(1)

        with m.FSM() as fsm:
            with m.State("Wait"):
                m.d.comb += [scanning.eq(self.reads_key), from_flash.eq(1)]
                m.d.comb += flash.read.ready.eq(self.reads_key)
                with m.If(self.enable):
                    m.next = "Copy"
            with m.State("Copy"):
                run_command(m, flash, FlashCommand.READ, Mux(slot, *self._slots[::-1]))
                forward(m, flash.read, images.written)
                m.d.comb += [scanning.eq(1), from_flash.eq(1), flash.stop.eq(scanner.ended)]
                m.d.comb += [images.writing.eq(1), images.of_next.eq(1)]
                with m.If(flash.done & scanner.whole):
                    m.next = "Copied"
                with m.Elif(flash.done):
                    m.next = "Next slot"
            with m.State("Copied"), m.If(~scanner.ended):
                m.next = "Check"
            with m.State("Next slot"), m.If(~scanner.ended):
                m.d.sync += slot.eq(1)
                with m.If(slot):
                    m.next = "Done"
                with m.Else():
                    m.next = "Copy"
            with m.State("Check"):
                scan_memory(of_next=True)
                with m.If(scanner.ended):
                    m.next = "Judge"
            with m.State("Judge"):
                is_allowed = Mux(trial.apply, scanner.is_named, was_configured | ~self.settled)
                m.d.sync += trial.taken.eq(scanner.whole & is_allowed)
                m.d.comb += scanning.eq(1)
                m.next = "Adopt"
            with m.State("Adopt"):
                with m.If(trial.taken | expired):
                    self._adopt(m, was_configured, slot)
                    m.next = "Darken"
                with m.Elif(self.settled):
                    m.next = "Done"
                with m.Else():
                    m.next = "Next slot"
            with m.State("Darken"), m.If(self.is_dark & ~scanner.ended):
                m.d.sync += self.clearing.eq(1)
                m.next = "Load"
            with m.State("Load"):
                scan_memory(of_next=False)
                m.d.comb += self.words.valid.eq(scanner.parameters.valid & trial.configured)
                with m.If(scanner.past_parameters | scanner.ended | ~trial.configured):
                    pause.start(LOAD_CYCLES)
                    m.next = "Settle"
            with m.State("Settle"), m.If(pause.expires):
                m.d.sync += [trial.on_trial.eq(trial.apply), self.undone.eq(expired)]
                m.next = "Done"
            with m.State("Done"):
                m.d.comb += trial.done.eq(1)
                m.d.sync += [self.loading.eq(0), self.settled.eq(1)]
                m.next = "Idle"
            with m.State("Idle"), m.If(trial.apply | expired & trial.may_undo):
                m.next = "Check"
        self._keep_ids(m, fsm.ongoing("Check"))
        return m

    def _keep_ids(self, m: Module, checking: Value) -> None:
        """A LUT RAM has the last word that was checked in each half, and zeros below those."""
        scanner = self._scanner
        m.submodules.ids = ram = memory.Memory(shape=8, depth=16, init=[])
        write, read = ram.write_port(), ram.read_port(domain="comb")
        m.d.comb += [
            write.en.eq(checking & scanner.i.valid & scanner.in_image),
            write.addr.eq(Cat(scanner.place, ~self.running, 1)),
            write.data.eq(scanner.i.payload),
            read.addr.eq(Cat(self.image_id_index, self.running, self.trial.configured)),
            self.image_id_byte.eq(read.data),
        ]

    def _adopt(self, m: Module, was_configured: Signal, slot: Signal) -> None:
        """Make the next image the running one, or go blank if it was not taken."""
        trial, scanner = self.trial, self._scanner
        m.d.sync += [self.loading.eq(1), self.running.eq(~self.running)]
        m.d.sync += [trial.configured.eq(trial.taken), was_configured.eq(trial.configured)]
        m.d.sync += self.picture_start.eq(scanner.picture_start)
        m.d.sync += self.picture_end.eq(scanner.picture_end)
        with m.If(~self.settled):
            m.d.sync += self.saved_in.eq(Cat(~slot, slot))

    def _add_trial_timer(self, m: Module) -> Signal:
        expired = Signal()
        has_run_out = counts_to(m, TRIAL_S * 1000, self.millisecond, clear=~self.trial.on_trial)
        m.d.sync += expired.eq(self.trial.on_trial & (expired | has_run_out))
        return expired
