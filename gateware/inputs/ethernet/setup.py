"""What the link's stages are built from: a wall's constants, or a universal card's registers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple, Self

from amaranth import Cat, Const, Value
from amaranth.hdl import ValueLike
from amaranth.lib import stream

from rxcard.config.inputs import MAX_CANVAS_SIDE, UDP_PORTS, CanvasWindow
from rxcard.gateware.counters import Parameter, is_zero, largest
from rxcard.planner.capacity import LARGEST_WINDOW
from rxcard.planner.inputs import InputPlan
from rxcard.planner.link_parameters import TEXT_BYTES, LinkParameters, link_parameters, link_texts

HeaderPart = bytes | Value
"""Some bytes of a frame: constant, or a signal whose highest byte is the first."""


class TextPart(NamedTuple):
    """Some bytes of a universal card's table of texts."""

    address: int
    size: int


class QuotedPart(NamedTuple):
    """Some bytes of a header that has come in: the latest, or the one that a `keeper` has kept."""

    offset: int
    size: int
    keeper: int = 0


class StreamedPart(NamedTuple):
    """Bytes that come on a stream, up to the one that is marked `last`."""

    source: stream.Interface
    size: int = 0
    """Only where that is known, and the parts after it depend on it."""


FramePart = HeaderPart | TextPart | QuotedPart | StreamedPart
"""Only a `Responder` can send the last three kinds."""


def big_endian(value: ValueLike, size: int) -> HeaderPart:
    """A number as a part of so many bytes."""
    if isinstance(value, int):
        return value.to_bytes(size)
    value = Value.cast(value)
    return value if len(value) == 8 * size else Cat(value, Const(0, 8 * size))[: 8 * size]


class Wipe(NamedTuple):
    """While `active`, the link's tables forget the `row`, which passes through all of theirs."""

    active: Value
    row: Value


@dataclass(frozen=True)
class LinkSetup:
    """The link's numbers, and what follows from them for the logic to build."""

    parameters: LinkParameters[Parameter]
    limits: CanvasWindow
    """The window that sets the widths of the logic: the wall's own, or the largest."""
    mac: HeaderPart
    ip: HeaderPart
    broadcasts: Sequence[HeaderPart]
    """The other addresses whose datagrams the card takes, multicast aside."""
    control_port: Parameter
    texts: Mapping[str, bytes | TextPart]
    is_link_local: Parameter = 0
    wipe: Wipe | None = None

    @classmethod
    def fixed(cls, inputs: InputPlan) -> Self:
        parameters, plan = link_parameters(inputs), inputs.ethernet
        assert plan
        broadcasts = [address.packed for address in plan.broadcasts]
        addresses = plan.mac, plan.address.ip.packed, broadcasts, plan.control_port
        return cls(parameters, plan.window, *addresses, link_texts(plan))

    def is_on(self, protocol: str) -> Parameter:
        return getattr(self.parameters, protocol)

    @property
    def protocols(self) -> list[str]:
        """Those that need logic."""
        return [name for name in (*UDP_PORTS, "colorlight") if not is_zero(self.is_on(name))]

    @property
    def universes(self) -> int:
        """The most that reach the window; 0 with neither Art-Net nor sACN."""
        has_any = not {"artnet", "sacn"}.isdisjoint(self.protocols)
        return has_any * (largest(self.parameters.last_universe_index) + 1)

    @property
    def split_slots(self) -> int:
        return largest(self.parameters.last_split_slot) + 1


UNIVERSAL_LIMITS = replace(
    LARGEST_WINDOW,
    x=MAX_CANVAS_SIDE - LARGEST_WINDOW.width,
    y=MAX_CANVAS_SIDE - LARGEST_WINDOW.height,
)
UNIVERSAL_TEXTS = {
    name: TextPart(end - size, size)
    for (name, size), end in zip(TEXT_BYTES.items(), accumulate(TEXT_BYTES.values()), strict=True)
}
