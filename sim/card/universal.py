"""What a universal card has on a bench beyond a fixed one: a flash, and walls that come and go."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from amaranth import Cat, Elaboratable, Module, Mux, Signal

from rxcard.config.errors import ToolError
from rxcard.gateware.streams import fires
from rxcard.gateware.universal_card import UniversalCard
from rxcard.planner.capacity import UNIVERSAL_CORE_HZ, flash_map
from rxcard.planner.plan import Plan
from rxcard.planner.target import Target
from rxcard.planner.universal.boot import first_flash
from rxcard.planner.universal.configuration import image_of
from rxcard.planner.universal.image import image_bytes, image_id, is_whole
from rxcard.planner.universal.management import KEY_BYTES
from rxcard.sim.card.flash import FlashStandIn
from rxcard.sim.engines.bench import Engine, Port
from rxcard.sim.models.boot import DEVICES, PREAMBLE, Ecp5
from rxcard.sim.models.flash import PARTS, FlashState, FlashWrite
from rxcard.sim.trace import Trace

FLASH_SCALE = 0.001
"""The flash's busy times are cut to this share, or a simulated update would take an hour."""
HURRIED_CYCLES = 2048
"""In a hurried card, one of the management's milliseconds: a trial then lasts about 0.6 s."""
_LONGEST_START_S = 1
"""Reading both slots of the largest flash takes a quarter of that."""
_SLICE_CYCLES = 2048


def new_flash(target: Target, contents: bytes) -> FlashState:
    """A chip of the board's size, with the same unique ID each time."""
    part = next(part for part in PARTS.values() if part.size_bytes == target.flash_bytes)
    return FlashState.erased(part).holding({0: contents})


def flash_with(plan: Plan) -> FlashState:
    """As `rxcard flash --persist` leaves it, but for the bitstreams, and with a key of its own."""
    key, places = bytes(range(1, 1 + KEY_BYTES)), flash_map(plan.target)
    return new_flash(plan.target, first_flash(places, b"", image_of(plan).pack(), key))


def _plain(device: str) -> str:
    """The boot model knows only the parts without SERDES. The others have the same frames."""
    return f"LFE5U-{device.partition('-')[2]}"


def empty_bitstream(device: str) -> bytes:
    """One that the boot rule takes, and that configures nothing. It stands for a card's own."""
    part = DEVICES[_plain(device)]
    frames = f"b800{part.frames:04x}" + "00" * (-(-part.frame_bytes // 8) * part.frames)
    commands = f"e2000000 {part.idcode:08x} 02000000 {'00' * 8} {frames} 5e000000"
    return PREAMBLE + bytes.fromhex(commands)


def boot_warnings(device: str, flash: bytes, golden_at: int) -> list[str]:
    """How a real card would start from this flash. The simulated one runs today's gateware."""
    image = Ecp5(_plain(device)).boot(flash).image
    if image is None:
        return ["No bitstream in the flash would start, so this is a card loaded into its RAM."]
    fell_back = "The flash's first bitstream is damaged, so a real card would start its golden one."
    return [fell_back] * (image.address >= golden_at)


class CardPhase(NamedTuple):
    """What a universal card is doing. A blank one does none of these."""

    is_loading: bool = True
    is_showing: bool = False
    is_probing: bool = False


class UniversalFittings(Elaboratable):
    """The flash on the card's pins, and a watch on its phase and on the images that it takes in.

    Add `play` and `collect` to the bench.
    """

    def __init__(self, card: UniversalCard) -> None:
        self._card = card
        self.flash = FlashStandIn(card.flash, UNIVERSAL_CORE_HZ)
        self._phase = Cat(card.management.loading, ~card.changeover.held, card.probe.port.playing)
        self._before = Signal(len(self._phase), init=1, reset_less=True)
        self._hurried_cycles = Signal(range(HURRIED_CYCLES + 1))
        self.play = self.flash.play | {"hurried": Port(self._hurried_cycles)}
        writes = card.management.staging.writes
        self.staging_words = 1 << len(writes.payload.address)
        self.collect = self.flash.collect | {
            "phase": Port(self._phase, valid=self._phase != self._before),
            "staged": Port(Cat(writes.payload.word, writes.payload.address), valid=fires(writes)),
        }

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.flash = self.flash
        left = Signal.like(self._hurried_cycles)
        m.d.sync += self._before.eq(self._phase)
        m.d.sync += left.eq(Mux(left > 1, left - 1, self._hurried_cycles))
        m.d.comb += self._card.management.hurry.eq(left == 1)
        return m


class UniversalRun:
    """One run of a universal card, from power-up.

    flash: the model's view of the flash.
    loads: how many times the card has finished loading, with start-up as the first.
    began_ps: when the wall on show, or the probe's latest trial, got the pins.
    """

    def __init__(
        self,
        fittings: UniversalFittings,
        engine: Engine,
        flash: FlashState,
        on_write: Callable[[FlashWrite], None] = lambda write: None,
    ) -> None:
        self._engine = engine
        self.flash = fittings.flash.start(engine, flash, scale=FLASH_SCALE, on_write=on_write)
        self.phase, self.loads, self.began_ps = CardPhase(), 0, 0
        self._staged = np.zeros(fittings.staging_words, ">u4")

    def update(self) -> CardPhase:
        """Follow what has happened since the last call. An endless run must call this."""
        self.flash.update()
        _, writes = self._engine.collected("staged")
        self._staged[writes >> np.uint64(32)] = writes.astype(np.uint32)
        for time_ps, bits in zip(*self._engine.collected("phase"), strict=True):
            old, self.phase = self.phase, CardPhase(*(bool(int(bits) >> n & 1) for n in range(3)))
            self.loads += old.is_loading > self.phase.is_loading
            if self.phase.is_showing > old.is_showing or self.phase.is_probing > old.is_probing:
                self.began_ps = int(time_ps)
        return self.phase

    def start_up(self) -> None:
        """Run until the card has loaded what its flash holds."""
        for _ in range(int(_LONGEST_START_S * UNIVERSAL_CORE_HZ) // _SLICE_CYCLES):
            is_loading = self.update().is_loading
            self._engine.run_cycles(_SLICE_CYCLES if is_loading else 16)
            if not is_loading:
                return
        raise ToolError("the simulated card did not finish starting from its flash")

    def image(self, wanted_id: int) -> bytes | None:
        """The image with this ID, if it is in the card's SDRAM.

        Reading it back would take orders, and so nonces from under a host that is still at work.
        """
        self.update()
        for half in np.split(self._staged, 2):
            image = (data := half.tobytes())[: image_bytes(data) or 0]
            if image and is_whole(image) and image_id(image) == wanted_id:
                return image
        return None

    def hurry(self, millisecond_cycles: int = HURRIED_CYCLES) -> None:
        """Shorten the trial of a configuration. At its true length it would take many minutes."""
        self._engine.play("hurried", millisecond_cycles)

    def since_the_start(self, trace: Trace) -> Trace:
        """The pins from `began_ps` on, as if they had rested until then.

        A real FPGA leaves its pins floating while it loads, so the models never see that time.
        """
        self.update()
        part = trace.between(self.began_ps, trace.end)
        return Trace(part.names, np.append(0, part.times[1:]), part.packed, part.end)
