"""The universal card: one design for a board, whatever its wall."""

from typing import Any

from amaranth import Cat, Module, ResetInserter, Signal
from amaranth.lib.wiring import connect

from rxcard.gateware.card_base import BaseCard, counted_beat
from rxcard.gateware.changeover import Changeover
from rxcard.gateware.connector import Ports, pins_by_name
from rxcard.gateware.counters import Parameter
from rxcard.gateware.display import UniversalDisplay
from rxcard.gateware.inputs.ethernet.link import EthernetLink
from rxcard.gateware.inputs.frame_source import FrameSource
from rxcard.gateware.inputs.patterns import UniversalPatternGenerator
from rxcard.gateware.inputs.receiver import UniversalReceiver
from rxcard.gateware.inputs.register_file import RegisterFile
from rxcard.gateware.management.management import Management
from rxcard.gateware.management.probe import NetworkProbe
from rxcard.gateware.parameters import ParameterFile
from rxcard.gateware.store.universal.store import UniversalStore
from rxcard.planner.capacity import LARGEST_WINDOW, UNIVERSAL_CORE_HZ
from rxcard.planner.register_map import CardRegister
from rxcard.planner.target import Target
from rxcard.planner.universal.configuration import Configuration, layout_of

_OF_THE_WALL = ("driver", "store", "color", "walk", "start")
"""Groups of parameters that may be stale on a blank card, since their parts are in reset.

Only the SDRAM's arbiter runs on, and any turns will do for that.
"""


class UniversalCard(BaseCard[UniversalPatternGenerator, UniversalDisplay, UniversalReceiver]):
    """A `Card` whose parts take their numbers from a `ParameterFile`. It never sees a plan.

                        flash <-> management -> parameter file -> every part
                                   ^       `-> probe -------------------------.
        rgmii <-> link <-----------'                                          v
                   `-> receiver -> frame source -> frame store -> display -> changeover -> pins

    A new configuration resets the receiver and the registers at once, and the rest of the picture's
    path when the changeover has put the panels out. The link and the management never stop.

    Its members are those of a `Card` with Ethernet and SDRAM, with the pins of every connector,
    and `flash` besides.
    """

    flash: Any

    def __init__(self, target: Target, *, ports: Ports | None = None) -> None:
        self.target = target
        self._file = ParameterFile(Configuration[Parameter](), unreset=_OF_THE_WALL)
        given = self._file.parameters
        self.management = Management(given.card, target, layout=layout_of(target))
        self.changeover = Changeover(given.pins, target.connectors)
        self.probe = NetworkProbe(UNIVERSAL_CORE_HZ)
        self._link = EthernetLink(given.link, UNIVERSAL_CORE_HZ)
        self.registers = RegisterFile(given.registers, loaded=[CardRegister.BRIGHTNESS])
        self._receiver = UniversalReceiver(given.silence, self.registers, self._link)
        self._patterns = UniversalPatternGenerator(given.start)
        self._source = FrameSource(given.start, LARGEST_WINDOW)
        self._store = UniversalStore(given.store, target)
        self._display = UniversalDisplay(given, len(target.connectors))
        inner_ports = {
            "pins": self.changeover.pins,
            "rgmii": self._link.rgmii,
            "sdram": self._store.sdram,
            "flash": self.management.flash,
        }
        super().__init__(inner_ports, ports)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._add_management(m)
        self._add_changeover(m)
        m.submodules.link = self._link
        m.submodules.store = store = self._store
        while_loading = ResetInserter(self.management.loading)
        m.submodules.receiver = while_loading(self._receiver)
        m.submodules.registers = while_loading(self.registers)
        m.submodules.wall = ResetInserter(self.changeover.held)(self._wall())
        m.d.comb += [store.loading.eq(self.changeover.held), self.phase_step.eq(store.phase_step)]

        tripped: Signal = self._display.driver.tripped
        self._join_registers(m, black=self.changeover.black, tripped=tripped)
        self._join_ports(m)
        beat, beat_hz = counted_beat(m, UNIVERSAL_CORE_HZ)
        self._add_front_panel(m, beat, beat_hz, alarm=store.memory_faulty | tripped)
        return m

    def _add_management(self, m: Module) -> None:
        m.submodules.management = management = self.management
        m.submodules.parameters = ResetInserter(management.clearing)(self._file)
        link = self._link
        connect(m, management.words, self._file.words)
        connect(m, management.mailbox, link.mailbox)
        connect(m, management.staging, self._store.staging)
        connect(m, management.picture, self._patterns.picture)
        m.d.comb += [
            management.tick.eq(link.tick),
            management.network.eq(link.network),
            management.memory_faulty.eq(self._store.memory_faulty),
            management.picture_wanted.eq(self._patterns.picture_wanted),
            link.loading.eq(management.loading),
            link.settled.eq(management.settled),
            link.card_mac.eq(management.card_mac),
            link.card_mac_valid.eq(management.card_mac_valid),
        ]

    def _add_changeover(self, m: Module) -> None:
        m.submodules.changeover = changeover = self.changeover
        m.submodules.probe = probe = self.probe
        connect(m, self.management.probe, probe.port)
        for part, pins in [(self._display.driver, changeover.driven), (probe, changeover.probed)]:
            levels = Cat(part.clk, part.lat, part.oe, part.address, part.data)
            m.d.comb += Cat(*pins_by_name(pins).values()).eq(levels)
        m.d.comb += [
            changeover.probing.eq(probe.playing),
            changeover.frame_start.eq(self._display.frame_start),
            changeover.loading.eq(self.management.loading),
            self.management.is_dark.eq(changeover.is_dark),
        ]

    def _wall(self) -> Module:
        """The parts that rest in reset while no wall is on show."""
        m = Module()
        m.submodules.patterns = self._patterns
        m.submodules.source = self._source
        m.submodules.display = display = self._display
        connect(m, display.lines, self._store.lines)
        connect(m, self._store.pixels, display.pixels)
        connect(m, display.driver.scratch, self._store.scratch)
        self._join_writers(m, store_has_skid_buffer=True)
        assert self._receiver
        with m.If(self.changeover.held):  # Pixels that waited would hold up the orders behind them.
            m.d.comb += self._receiver.write.ready.eq(1)
        return m
