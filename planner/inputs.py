"""The plan of the live inputs: the links that a card has, what they need and what they carry."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from math import ceil
from typing import Generic

from rxcard.config.errors import InputError
from rxcard.config.inputs import CanvasWindow, Inputs
from rxcard.config.units import show, show_number
from rxcard.planner.ethernet import RGMII_HZ, EthernetPlan, plan_ethernet
from rxcard.planner.parameters import NumberT, Parameters, number
from rxcard.planner.serial import SerialPlan, plan_serial
from rxcard.planner.spi import SpiPlan, check_spi_pins, plan_spi
from rxcard.planner.store.intake import SMALLEST_FIFO, Intake
from rxcard.planner.target import Target
from rxcard.planner.video import VideoPlan, check_video_pins, plan_video

NO_INPUT = "The card has no input, so it shows only its start picture."
_FIRST_TRY = Fraction(9, 10)
"""Of the core clock that keeps up with a link. The shortest FIFO may make up the rest."""
_HEADROOM = Fraction(51, 50)
"""With SPRAM, a faster core may bring more reads. This keeps the search from creeping."""
_EASY_CORE = Fraction(2, 3)
"""Up to this share of a board's highest core clock, a faster core is cheaper than a long FIFO."""
_FIFO_SHARE = Fraction(1, 3)
"""Of a board's block RAMs, the most that one link's FIFO may take."""
_MOST_FIFO_RAMS = 16


@dataclass(frozen=True)
class InputPlan:
    """Every number that the receiver takes, but for the core clock."""

    window: CanvasWindow
    serial: SerialPlan | None = None
    ethernet: EthernetPlan | None = None
    video: VideoPlan | None = None
    spi: SpiPlan | None = None
    stream: bool = False
    """The card's write port is a live input too."""
    control: bool = False
    blank_after_ms: int | None = None
    """None holds the last frame for ever."""
    min_core_hz: Fraction = Fraction(0)
    block_rams: int = 0
    frame_rates_hz: dict[str, Fraction] = field(default_factory=dict, hash=False)
    """How often each protocol can carry the whole canvas; Ethernet at 1 Gbit/s."""
    warnings: tuple[str, ...] = ()

    @property
    def live(self) -> bool:
        return bool(self.serial or self.ethernet or self.clocked_links or self.stream)

    @property
    def clocked_links(self) -> dict[str, VideoPlan | SpiPlan]:
        """Those whose source gives the clock and cannot wait, by the name of table and domain."""
        return {name: link for name, link in [("video", self.video), ("spi", self.spi)] if link}

    @property
    def clocks_hz(self) -> dict[str, Fraction]:
        """The highest rate of each clock domain that comes in with a link."""
        clocked = {name: link.clock_hz for name, link in self.clocked_links.items()}
        return ({"rgmii": RGMII_HZ} if self.ethernet else {}) | clocked

    @property
    def pixels_per_s(self) -> Fraction:
        """What the clocked links bring within a frame. The store takes one link's at a time."""
        return max((link.pixels_per_s for link in self.clocked_links.values()), default=Fraction(0))


@dataclass(frozen=True, kw_only=True)
class SilenceParameters(Parameters, Generic[NumberT]):
    """What the card does when frames stop coming."""

    blanks: NumberT = number(1, "Whether the wall goes dark when frames stop")
    ticks: NumberT = number(22, "The milliseconds until it does, and one more")


def silence_parameters(inputs: InputPlan) -> SilenceParameters[int]:
    """The first tick may come at once."""
    after_ms = inputs.blank_after_ms
    return SilenceParameters(blanks=after_ms is not None, ticks=(after_ms or 0) + 1)


def plan_inputs(
    section: Inputs, target: Target, window: CanvasWindow, connectors: tuple[str, ...] = ()
) -> InputPlan:
    """Plan a card that shows a `window` of the senders' canvas. `connectors` have panels."""
    if section.rgbw and window.channels != 4:
        raise InputError("only RGBW fixtures take RGBW", key="input.rgbw", remedy="Remove the key.")
    window = replace(window, pixel_bytes=4 if section.rgbw else 3)
    serial = section.serial and plan_serial(section.serial, window, target, connectors)
    ethernet = section.ethernet and plan_ethernet(section.ethernet, window, target)
    video = section.video and plan_video(section.video, window)
    spi = section.spi and plan_spi(section.spi, window)
    if video:
        check_video_pins(video, target, (*connectors, *["spi"] * bool(spi)))
    if spi:
        check_spi_pins(target, connectors)
    links = {name: link for name, link in [("serial", serial), ("ethernet", ethernet)] if link}
    clocked = [link for link in (video, spi) if link]
    if not (links or clocked or section.stream):
        return InputPlan(window, warnings=(NO_INPUT,))

    window.check()
    fastest = target.core_rates_hz[-1]
    for name, link in links.items():
        if not link.protocols and not section.control:
            raise InputError(
                "the link has no protocol, and control is off",
                key=f"input.{name}.protocols",
                remedy="List a protocol, or remove the table.",
            )
        if link.min_core_hz > fastest:
            raise InputError(
                f"it needs a core clock of {show(link.min_core_hz, 'Hz')}, "
                f"and {target.name} reaches {show(fastest, 'Hz')}",
                key=f"input.{name}",
                remedy="Choose a faster board.",
            )
    cores_hz = [link.min_core_hz for link in links.values()]
    wanted_hz = (link.core_cycles_per_s * _FIRST_TRY for link in clocked)
    cores_hz += [core_hz for core_hz in wanted_hz if core_hz <= fastest * _EASY_CORE]
    rates_hz = {name: rate for link in links.values() for name, rate in link.frame_rates_hz}
    blanks = section.when_stopped == "blank"
    return InputPlan(
        window,
        serial=serial,
        ethernet=ethernet,
        video=video,
        spi=spi,
        stream=section.stream,
        control=section.control and bool(links),
        blank_after_ms=ceil(section.blank_after * 1000) if blanks else None,
        min_core_hz=max(cores_hz, default=Fraction(0)),
        block_rams=sum(link.block_rams for link in links.values())
        + sum(_fifo_rams(link, target) for link in clocked),
        frame_rates_hz=rates_hz | ({"spi": spi.frame_rate_hz} if spi else {}),
        warnings=tuple(warning for link in links.values() for warning in link.warnings),
    )


def fit_to_store(inputs: InputPlan, target: Target, core_hz: Fraction, intake: Intake) -> InputPlan:
    """The inputs, with what it takes for the store to keep up with the clocked links.

    That is a faster core or a longer FIFO. After either, the wall must be planned again.
    """
    for name, link in inputs.clocked_links.items():
        queued = link.queued_for(intake)
        if queued.fifo_depth <= link.fifo_depth:
            continue
        faster_hz = core_hz + link.core_cycles_per_s * _HEADROOM - intake.pixels_per_s
        highest_hz = target.core_rates_hz[-1] * (
            _EASY_CORE if _is_affordable(queued, target) else 1
        )
        lags = intake.follows_core and intake.pixels_per_s < link.core_cycles_per_s
        if lags and inputs.min_core_hz < faster_hz <= highest_hz:
            return replace(inputs, min_core_hz=faster_hz)
        if _is_affordable(queued, target):
            block_rams = inputs.block_rams + _fifo_rams(queued, target) - _fifo_rams(link, target)
            return replace(inputs, **{name: queued}, block_rams=block_rams)
        raise _too_fast(name, link, target, intake)
    return inputs


def with_best_fifo(link: VideoPlan, target: Target, intake: Intake, free_rams: int) -> VideoPlan:
    """A link that the wall was not planned for. Its FIFO may be too short for the highest clock."""
    link = link.queued_for(intake)
    while not _is_affordable(link, target, free_rams):
        link = replace(link, fifo_depth=link.fifo_depth // 2)
    return link


def _fifo_rams(link: VideoPlan | SpiPlan, target: Target) -> int:
    return target.block_rams_for(link.fifo_depth, link.fifo_bits)


def _is_affordable(link: VideoPlan | SpiPlan, target: Target, most: int = _MOST_FIFO_RAMS) -> bool:
    most = min(most, _MOST_FIFO_RAMS, int(target.block_rams * _FIFO_SHARE))
    return link.fifo_depth <= SMALLEST_FIFO or _fifo_rams(link, target) <= most


def _too_fast(name: str, link: VideoPlan | SpiPlan, target: Target, intake: Intake) -> InputError:
    slower = (
        replace(link, clock_hz=Fraction(mhz * 10**6))
        for mhz in range(link.clock_hz // 10**6, 0, -1)
    )
    served = next(
        (each for each in slower if _is_affordable(each.queued_for(intake), target)), None
    )
    remedies = [f'give clock = "{show(served.clock_hz, "Hz")}" or less'] if served else []
    if name == "video" and link.window.canvas_width == link.window.width:
        remedies.append("give a wider source's mode as [canvas]")
    remedy = ", or ".join([*remedies, "use fewer panels"])
    return InputError(
        f"{show(link.clock_hz, 'Hz')} brings {show_number(link.pixels_per_s / 10**6, 3)} million "
        f"pixels a second, which is more than this wall's frame store and a FIFO can take on "
        f"{target.name}",
        remedy=f"{remedy[0].upper()}{remedy[1:]}.",
        key=f"input.{name}.clock",
    )
