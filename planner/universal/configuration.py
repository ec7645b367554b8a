"""A universal card's configuration: all its parameters, from the plan of a wall."""

from dataclasses import dataclass, replace
from typing import Generic
from zlib import crc32

from rxcard.config.inputs import LONGEST_NAME_BYTES
from rxcard.planner.capacity import UNIVERSAL_CORE_HZ, flash_map
from rxcard.planner.color_parameters import ColorParameters, color_parameters
from rxcard.planner.driver.parameters import DriverParameters, driver_parameters
from rxcard.planner.inputs import SilenceParameters, silence_parameters
from rxcard.planner.link_parameters import LinkParameters, link_parameters
from rxcard.planner.parameters import NumberT, Parameters, Rows, group, number, table
from rxcard.planner.plan import Plan
from rxcard.planner.register_map import RegisterParameters, register_parameters, short_fingerprint
from rxcard.planner.start import check_room_for_picture
from rxcard.planner.start_parameters import StartParameters, start_parameters
from rxcard.planner.store.parameters import StoreParameters, store_parameters
from rxcard.planner.target import Target
from rxcard.planner.universal.image import ConfigurationImage
from rxcard.planner.universal.pins import PinParameters, pin_parameters
from rxcard.planner.walk import WalkParameters, walk_parameters

FINGERPRINT_BYTES = 4
_REVISION = 1
"""Raise it when a parameter changes its meaning, and keeps its name and its size."""


@dataclass(frozen=True, kw_only=True)
class CardParameters(Parameters, Generic[NumberT]):
    """What a card says of itself."""

    fingerprint: Rows = table(FINGERPRINT_BYTES, 8, "The wall file's short fingerprint")
    name: Rows = table(LONGEST_NAME_BYTES, 8, "The card's name")
    has_wall: NumberT = number(1, "Whether those two are given")


def card_parameters(fingerprint: int, name: str) -> CardParameters[int]:
    return CardParameters(
        fingerprint=fingerprint.to_bytes(FINGERPRINT_BYTES),
        name=name.encode().ljust(LONGEST_NAME_BYTES, b"\0"),
        has_wall=1,
    )


@dataclass(frozen=True, kw_only=True)
class Configuration(Parameters, Generic[NumberT]):
    """Every parameter of a universal card. With no arguments, those of one that is blank."""

    card: CardParameters[NumberT] = group(CardParameters)
    driver: DriverParameters[NumberT] = group(DriverParameters)
    pins: PinParameters[NumberT] = group(PinParameters)
    link: LinkParameters[NumberT] = group(LinkParameters)
    color: ColorParameters[NumberT] = group(ColorParameters)
    walk: WalkParameters[NumberT] = group(WalkParameters)
    start: StartParameters[NumberT] = group(StartParameters)
    registers: RegisterParameters[NumberT] = group(RegisterParameters)
    silence: SilenceParameters[NumberT] = group(SilenceParameters)
    store: StoreParameters[NumberT] = group(StoreParameters)


def configuration_of(plan: Plan) -> Configuration[int]:
    link = plan.wall.input.ethernet
    low_bit = plan.color.dither_bits
    driver = driver_parameters(
        plan.driver, plan.layout, plan.target, plan.capacity.control, low_bit=low_bit
    )
    return Configuration(
        card=card_parameters(short_fingerprint(plan), link.name if link else ""),
        driver=replace(driver, sequencer=plan.walk.sequencer) if plan.walk else driver,
        pins=pin_parameters(plan),
        link=link_parameters(plan.inputs),
        color=color_parameters(plan.color, plan.scan.lines),
        walk=walk_parameters(plan.walk, low_bit=low_bit),
        start=start_parameters(plan.start, plan.layout),
        registers=register_parameters(plan),
        silence=silence_parameters(plan.inputs),
        store=store_parameters(
            plan.layout, plan.store, plan.color.panel_styles, plan.scan.slot_offset
        ),
    )


def layout_of(target: Target) -> int:
    """A checksum of all that the words of a configuration mean on a board."""
    sizes = [
        (name, [*size.columns.items()], size.depth) for name, size, _ in Configuration().items()
    ]
    board = target.name, target.connectors, target.sdram and vars(target.sdram), target.flash_bytes
    return crc32(repr((_REVISION, str(UNIVERSAL_CORE_HZ), board, sizes)).encode())


def image_of(plan: Plan, sources: bytes = b"") -> ConfigurationImage:
    parameters = tuple(configuration_of(plan).words())
    image = ConfigurationImage(layout_of(plan.target), parameters, (), sources)
    if runs := plan.start.runs:
        check_room_for_picture(runs, flash_map(plan.target).slot_bytes - len(image.pack()))
    return image._replace(picture=runs)
