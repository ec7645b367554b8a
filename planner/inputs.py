"""The plan of the live inputs: the links that a card has, what they need and what they carry."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from math import ceil

from rxcard.config.errors import InputError
from rxcard.config.inputs import CanvasWindow, Inputs
from rxcard.config.units import show
from rxcard.planner.ethernet import EthernetPlan, plan_ethernet
from rxcard.planner.serial import SerialPlan, plan_serial
from rxcard.planner.target import Target


@dataclass(frozen=True)
class InputPlan:
    """Every number that the receiver takes, but for the core clock."""

    window: CanvasWindow
    serial: SerialPlan | None = None
    ethernet: EthernetPlan | None = None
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
        return self.serial is not None or self.ethernet is not None or self.stream


def plan_inputs(
    section: Inputs, target: Target, window: CanvasWindow, connectors: tuple[str, ...] = ()
) -> InputPlan:
    """Plan a card that shows a `window` of the senders' canvas. `connectors` have panels."""
    if section.rgbw and window.channels != 4:
        raise InputError("only RGBW fixtures take RGBW", key="input.rgbw", remedy="Remove the key.")
    window = replace(window, pixel_bytes=4 if section.rgbw else 3)
    serial = section.serial and plan_serial(section.serial, window, target, connectors)
    ethernet = section.ethernet and plan_ethernet(section.ethernet, window, target)
    links = {name: link for name, link in [("serial", serial), ("ethernet", ethernet)] if link}
    if not links and not section.stream:
        warning = "The card has no input, so it shows only its start picture."
        return InputPlan(window, warnings=(warning,))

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
    blanks = section.when_stopped == "blank"
    return InputPlan(
        window,
        serial=serial,
        ethernet=ethernet,
        stream=section.stream,
        control=section.control and bool(links),
        blank_after_ms=ceil(section.blank_after * 1000) if blanks else None,
        min_core_hz=max((link.min_core_hz for link in links.values()), default=Fraction(0)),
        block_rams=sum(link.block_rams for link in links.values()),
        frame_rates_hz={
            protocol: rate for link in links.values() for protocol, rate in link.frame_rates_hz
        },
        warnings=tuple(warning for link in links.values() for warning in link.warnings),
    )
