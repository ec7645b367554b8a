"""The Ethernet link's parameters: all of [input.ethernet], in the form cheapest for the card."""

import json
import re
import unicodedata
from dataclasses import dataclass
from typing import Generic

from rxcard.config.inputs import CONTROL_PORT, LONGEST_NAME_BYTES, MAX_CANVAS_SIDE
from rxcard.planner.capacity import SIDE_BITS
from rxcard.planner.ethernet import EthernetPlan
from rxcard.planner.inputs import InputPlan
from rxcard.planner.parameters import NumberT, Parameters, Rows, group, number, table

TEXT_BYTES = {
    "ddp_status": 66 + 2 * LONGEST_NAME_BYTES,
    "ddp_config": 62,
    "short_name": 17,
    "long_name": 18 + LONGEST_NAME_BYTES,
    "name": LONGEST_NAME_BYTES,
    "size": 9,
    "channels": 21,
    "colorlight_size": 4,
    "host_name_option": 2 + LONGEST_NAME_BYTES,
}
"""The parts of replies that depend on the wall, and the room that a universal card has for each."""
HOST_NAME_OPTION = 12
_PRODUCT = "rxcard"
_LONGEST_POLL_MS = 512
"""xLights listens for a second."""
_CANVAS_BITS = (MAX_CANVAS_SIDE - 1).bit_length()


@dataclass(frozen=True, kw_only=True)
class AddressParameters(Parameters, Generic[NumberT]):
    """Where the card is on the network."""

    uses_dhcp: NumberT = number(1, "Whether the address comes by DHCP", blank=1)
    ip: NumberT = number(32, "The IP address")
    prefix: NumberT = number(6, "The length of its prefix")
    insists_on_mac: NumberT = number(1, "Whether the wall file gives a MAC address")
    mac: NumberT = number(48, "That, or the one for a card with none of its own", blank=2 << 40)
    control_port: NumberT = number(16, "The control port", blank=CONTROL_PORT)


@dataclass(frozen=True, kw_only=True)
class WindowParameters(Parameters, Generic[NumberT]):
    """The wall's place on the senders' canvas."""

    left: NumberT = number(_CANVAS_BITS, "The wall's first column on the canvas")
    last_x: NumberT = number(_CANVAS_BITS, "The wall's last column on the canvas")
    top: NumberT = number(_CANVAS_BITS, "The wall's first row on the canvas")
    last_y: NumberT = number(_CANVAS_BITS, "The wall's last row on the canvas")
    last_column: NumberT = number(_CANVAS_BITS, "The canvas's width, less one")
    samples: NumberT = number(2 * SIDE_BITS + 3, "The samples that senders give for the wall")
    has_white: NumberT = number(1, "Whether the wall's pixels have white")
    takes_rgbw: NumberT = number(1, "Whether senders give four bytes a pixel")


@dataclass(frozen=True, kw_only=True)
class UniverseParameters(Parameters, Generic[NumberT]):
    """The universes of Art-Net or sACN that reach the window."""

    first: NumberT = number(16, "The wall's first universe")
    last: NumberT = number(16, "The wall's last universe")


@dataclass(frozen=True, kw_only=True)
class LinkParameters(Parameters, Generic[NumberT]):
    """A blank link takes no pixels, asks for an address by DHCP, and answers orders."""

    address: AddressParameters[NumberT] = group(AddressParameters)
    window: WindowParameters[NumberT] = group(WindowParameters)
    control: NumberT = number(1, "Whether the control protocol is on", blank=1)
    ddp: NumberT = number(1, "Whether DDP is on")
    artnet: NumberT = number(1, "Whether Art-Net is on")
    sacn: NumberT = number(1, "Whether sACN is on")
    colorlight: NumberT = number(1, "Whether Colorlight's protocol is on")
    multicast: NumberT = number(1, "Whether the card joins sACN's groups")
    any_sender: NumberT = number(1, "Whether every sender is heard", blank=1)
    sender: NumberT = number(32, "The address of the only sender")

    pause_ms: NumberT = number(10, "The silence that ends a frame, in ms")
    gap_ms: NumberT = number(8, "The silence that may be a gap between frames, in ms")
    sync_timeout_ms: NumberT = number(22, "The sync's timeout, in ms")

    ddp_offset: NumberT = number(31, "The DDP offset of the canvas")
    artnet_universes: UniverseParameters[NumberT] = group(UniverseParameters)
    sacn_universes: UniverseParameters[NumberT] = group(UniverseParameters)
    last_universe_index: NumberT = number(14, "The count of the wall's universes, less one")
    last_sacn_index: NumberT = number(11, "The count of the wall's sACN universes, less one")
    universe_channels: NumberT = number(10, "The channels in a universe")
    skipped_universes: NumberT = number(16, "The canvas's universes before the wall's first")
    poll_burst: NumberT = number(5, "The replies to an ArtPoll in a millisecond, less one")
    last_split_slot: NumberT = number(
        9, "The last slot for pixels that channels_per_universe splits over two universes"
    )
    colorlight_order: NumberT = number(6, "The places of red, green and blue in Colorlight's rows")
    colorlight_index: NumberT = number(8, "The card's place in Colorlight discovery")

    has_texts: NumberT = number(1, "Whether the texts are given")
    texts: Rows = table(sum(TEXT_BYTES.values()), 8, "The texts of the card's replies")


def link_parameters(inputs: InputPlan) -> LinkParameters[int]:
    plan = inputs.ethernet
    if plan is None:
        raise ValueError("the plan has no Ethernet input")
    is_on = {name: int(name in plan.protocols) for name in ("ddp", "artnet", "sacn", "colorlight")}
    artnet, sacn = (
        plan.universes_of[name] if is_on[name] else range(1) for name in ("artnet", "sacn")
    )
    skipped = plan.universes_of["sacn"][0] - plan.first_universe_of["sacn"]
    places = map(plan.colorlight_order.index, "rgb")
    texts = link_texts(plan)
    return LinkParameters(
        address=_address(plan),
        window=_window(plan),
        control=int(inputs.control),
        ddp=is_on["ddp"],
        artnet=is_on["artnet"],
        sacn=is_on["sacn"],
        colorlight=is_on["colorlight"],
        multicast=int(plan.multicast),
        any_sender=int(plan.sender is None),
        sender=int(plan.sender or 0),
        pause_ms=plan.pause_ms,
        gap_ms=plan.gap_ms,
        sync_timeout_ms=plan.sync_timeout_ms,
        ddp_offset=plan.ddp_offset,
        artnet_universes=UniverseParameters(first=artnet[0], last=artnet[-1]),
        sacn_universes=UniverseParameters(first=sacn[0], last=sacn[-1]),
        last_universe_index=max(plan.universe_count - 1, 0),
        last_sacn_index=len(sacn) - 1,
        universe_channels=plan.channels_per_universe,
        skipped_universes=skipped if plan.universe_count else 0,
        poll_burst=(1 << ((len(artnet) - 1) // _LONGEST_POLL_MS).bit_length()) - 1,
        last_split_slot=plan.split_slots - 1,
        colorlight_order=sum(place << 2 * n for n, place in enumerate(places)),
        colorlight_index=plan.colorlight_index,
        has_texts=1,
        texts=b"".join(_filled(name, texts[name]) for name in TEXT_BYTES),
    )


def _address(plan: EthernetPlan) -> AddressParameters[int]:
    return AddressParameters(
        uses_dhcp=int(plan.uses_dhcp),
        ip=int(plan.address.ip),
        prefix=plan.address.network.prefixlen,
        insists_on_mac=int(plan.insists_on_mac),
        mac=int.from_bytes(plan.mac),
        control_port=plan.control_port,
    )


def _window(plan: EthernetPlan) -> WindowParameters[int]:
    window = plan.window
    return WindowParameters(
        left=window.x,
        last_x=window.x + window.width - 1,
        top=window.y,
        last_y=window.bottom - 1,
        last_column=window.canvas_width - 1,
        samples=window.width * window.height * window.pixel_bytes,
        has_white=int(window.channels == 4),
        takes_rgbw=int(window.pixel_bytes == 4),
    )


def link_texts(plan: EthernetPlan) -> dict[str, bytes]:
    """Each of `TEXT_BYTES`, as long as it needs to be."""
    window, name = plan.window, plan.name or _PRODUCT
    size = f"{window.width}x{window.height}"
    status = {"man": _PRODUCT, "mod": size, "ver": "1"} | ({"name": name} if plan.name else {})
    # xLights takes a port to have three channels for each of its `l` lights.
    channels = plan.ddp_offset + window.canvas_pixels * window.pixel_bytes
    config = {"ports": [{"port": "1", "ts": "0", "l": str(-(-channels // 3))}]}
    label = host_name(plan.name).encode()
    return {
        "ddp_status": _compact({"status": status}),
        "ddp_config": _compact({"config": config}),
        "short_name": name.encode()[: TEXT_BYTES["short_name"]].decode(errors="ignore").encode(),
        "long_name": f"{_PRODUCT} {size} {plan.name}".strip().encode(),
        "name": plan.name.encode(),
        "size": size.encode(),
        "channels": f"{plan.ddp_offset}-{channels - 1}".encode(),
        "colorlight_size": window.width.to_bytes(2) + window.height.to_bytes(2),
        "host_name_option": label and bytes([HOST_NAME_OPTION, len(label)]) + label,
    }


def host_name(name: str) -> str:
    """The nearest name that the DNS allows: letters, digits and hyphens. It may be empty."""
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return "-".join(re.findall("[A-Za-z0-9]+", "".join(letters)))[:LONGEST_NAME_BYTES].strip("-")


def _compact(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False).encode()


def _filled(name: str, text: bytes) -> bytes:
    """JSON may end in spaces, and the other texts in zeros.

    One is too long only if the wall is, which another parameter refuses.
    """
    size = TEXT_BYTES[name]
    return text[:size].ljust(size, b" " if name.startswith("ddp") else b"\0")
