"""Streams pictures and video to a card, in any of the show protocols that it takes.

file or pipe -> frames -> thinned to the wall's rate -> paced -> Encoder -> channel
"""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from struct import pack
from typing import BinaryIO
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from rxcard.config.errors import InputError, suggest
from rxcard.config.inputs import UNIVERSES, CanvasWindow, protocol_name
from rxcard.config.progress import Progress
from rxcard.config.reading.picture import Pixels, read_frames
from rxcard.config.section import quote
from rxcard.config.units import parse_quantity, show_number
from rxcard.host.changes import option
from rxcard.host.channels import uses_serial, uses_spi
from rxcard.planner.ethernet import (
    ARTNET_DMX,
    ARTNET_NAME,
    ARTNET_SYNC,
    DDP_DISPLAY,
    DDP_EIGHT_BITS,
    DDP_PUSH,
    DDP_RGB,
    DDP_RGBW,
    DDP_VERSION,
    SACN_FRAMING_DATA,
    SACN_FRAMING_SYNC,
    SACN_PREAMBLE,
    SACN_ROOT_DATA,
    SACN_ROOT_EXTENDED,
    EthernetPlan,
)
from rxcard.planner.inputs import InputPlan
from rxcard.planner.plan import Plan
from rxcard.planner.serial import ADALIGHT_CHECK, ADALIGHT_MARK, TPM2_END, TPM2_MARK

_DDP_BYTES = 1440
_DDP_TYPES = {3: DDP_RGB << 3 | DDP_EIGHT_BITS, 4: DDP_RGBW << 3 | DDP_EIGHT_BITS}
_ARTNET_VERSION = (14).to_bytes(2)
_SACN_PRIORITY = 100


class Encoder:
    """Turns frames, indexed [y, x, channel], into packets whose last one shows the frame."""

    def __init__(self, inputs: InputPlan, protocol: str) -> None:
        self.pixel_bytes = 3 if protocol == "adalight" else inputs.window.pixel_bytes
        self._inputs = inputs
        self._encode: Callable[[bytes], Iterator[bytes]] = getattr(self, f"_{protocol}")
        self._frames = self._packets = 0
        self._source = uuid4().bytes

    def packets(self, frame: NDArray[np.uint8]) -> list[bytes]:
        """A frame with no white, on a wall that takes one, leaves the white LEDs dark."""
        padded = np.pad(frame, [(0, 0), (0, 0), (0, self.pixel_bytes - frame.shape[2])])
        self._frames += 1
        return list(self._encode(padded.tobytes()))

    @property
    def _link(self) -> EthernetPlan:
        if self._inputs.ethernet is None:
            raise ValueError("the card has no Ethernet link")
        return self._inputs.ethernet

    def _adalight(self, data: bytes) -> Iterator[bytes]:
        data = data[: 3 << 16]
        high, low = divmod(len(data) // 3 - 1, 256)
        yield ADALIGHT_MARK + bytes([high, low, high ^ low ^ ADALIGHT_CHECK]) + data

    def _tpm2(self, data: bytes) -> Iterator[bytes]:
        data = data[: 0xFFFF - 0xFFFF % self.pixel_bytes]
        yield TPM2_MARK + len(data).to_bytes(2) + data + bytes([TPM2_END])

    def _spi(self, data: bytes) -> Iterator[bytes]:
        yield data

    def _ddp(self, data: bytes) -> Iterator[bytes]:
        for start in range(0, len(data), _DDP_BYTES):
            part = data[start : start + _DDP_BYTES]
            flags = DDP_VERSION | DDP_PUSH * (start + len(part) == len(data))
            sequence, self._packets = self._packets % 15 + 1, self._packets + 1
            fields = flags, sequence, _DDP_TYPES[self.pixel_bytes], DDP_DISPLAY
            yield pack(">4BIH", *fields, self._link.ddp_offset + start, len(part)) + part

    def _artnet(self, data: bytes) -> Iterator[bytes]:
        for universe, part in self._universes(data, "artnet"):
            even = part + bytes(len(part) % 2)
            header = pack("<BxH", (self._frames - 1) % 255 + 1, universe) + len(even).to_bytes(2)
            yield ARTNET_NAME + ARTNET_DMX + _ARTNET_VERSION + header + even
        yield ARTNET_NAME + ARTNET_SYNC + _ARTNET_VERSION + bytes(2)

    def _sacn(self, data: bytes) -> Iterator[bytes]:
        sequence, sync = self._frames % 256, self._link.universes_of["sacn"][0]
        for universe, part in self._universes(data, "sacn"):
            slots = _layer(pack(">BBHHHx", 2, 0xA1, 0, 1, len(part) + 1) + part)
            framing = pack(">64sBHBxH", b"rxcard", _SACN_PRIORITY, sync, sequence, universe)
            yield self._sacn_root(SACN_ROOT_DATA, SACN_FRAMING_DATA + framing + slots)
        yield self._sacn_root(SACN_ROOT_EXTENDED, SACN_FRAMING_SYNC + pack(">BHxx", sequence, sync))

    def _sacn_root(self, vector: bytes, framing: bytes) -> bytes:
        return SACN_PREAMBLE + _layer(vector + self._source + _layer(framing))

    def _universes(self, data: bytes, protocol: str) -> Iterator[tuple[int, bytes]]:
        size = self._link.channels_per_universe
        numbers = range(self._link.first_universe_of[protocol], UNIVERSES[protocol].stop)
        parts = (data[start : start + size] for start in range(0, len(data), size))
        return zip(numbers, parts, strict=False)


def _layer(contents: bytes) -> bytes:
    """Each layer of an sACN packet begins with flags and its length."""
    return (0x7000 | len(contents) + 2).to_bytes(2) + contents


Timed = tuple[Pixels, float]
"""A frame, and the seconds for which it is meant to be shown."""

_SLOWEST_FPS = 0.001
_MOST_KEPT_BYTES = 256 << 20
_MOST_CATCHING_UP_S = 0.25


def raw_frames(pipe: BinaryIO, window: CanvasWindow, pixel_bytes: int) -> Iterator[Pixels]:
    """Raw video of the canvas's size, as ffmpeg writes it."""
    width, height = window.canvas_width, window.canvas_height
    size, count = width * height * pixel_bytes, 0
    while len(data := pipe.read(size)) == size:
        count += 1
        yield np.frombuffer(data, np.uint8).reshape(height, width, pixel_bytes)
    if data or not count:
        layout = "rgb24" if pixel_bytes == 3 else "rgba"
        raise InputError(
            f"ends {len(data)} bytes into frame {count + 1}, which needs {size}",
            remedy=f"Give ffmpeg `-s {width}x{height} -pix_fmt {layout} -f rawvideo -`.",
            key="standard input",
        )


def file_frames(path: Path, window: CanvasWindow, *, loop: bool) -> Iterator[Timed]:
    """A picture or an animation, fitted to the canvas. A short loop is decoded only once."""
    kept: list[Timed] = []
    fits = loop
    while True:
        for frame in read_frames(path, window.canvas_width, window.canvas_height):
            fits = fits and len(kept) * frame[0].nbytes < _MOST_KEPT_BYTES
            kept += [frame] if fits else []
            yield frame
        while fits:
            yield from kept
        if not loop:
            return


def thinned(frames: Iterable[Timed], shortest_s: float) -> Iterator[Timed]:
    """Leave out frames where they come too fast for the wall, but keep time and the last one."""
    ahead_s, skipped = 0.0, None
    for frame, seconds in frames:
        if ahead_s > seconds / 2:
            ahead_s, skipped = ahead_s - seconds, frame
            continue
        lasts_s = max(seconds - ahead_s, shortest_s)
        ahead_s, skipped = ahead_s + lasts_s - seconds, None
        yield frame, lasts_s
    if skipped is not None:
        yield skipped, shortest_s


def paced(
    frames: Iterable[Timed],
    clock: Callable[[], float] = time.monotonic,
    sleep: Callable[[float], None] = time.sleep,
) -> Iterator[Pixels]:
    """Give out each frame when it is due.

    Small delays are made up for, but a source that has stalled is not rushed afterwards.
    """
    due = None
    for frame, seconds in frames:
        now = clock()
        if due is None or now - due > _MOST_CATCHING_UP_S:
            due = now
        sleep(max(due - now, 0))
        yield frame
        due += seconds


def choose_protocol(plan: Plan, to: str | None, name: str | None, *, recording: bool) -> str:
    """The protocol called `name`, or by default the first that can be sent on the link to `to`."""
    is_named = name is not None and protocol_name(name) == "spi"
    if is_named and not plan.inputs.spi:
        raise InputError("the card has no SPI input", remedy="Add [input.spi].", key="--protocol")
    if is_named or uses_spi(plan, to, recording=recording):
        if name is not None and not is_named:
            cause = f"{quote(name)} cannot be sent on this card's SPI link"
            raise InputError(cause, remedy="Leave it out.", key="--protocol")
        return "spi"
    is_serial = uses_serial(plan, to) or recording
    link, kind = (plan.inputs.serial, "serial") if is_serial else (plan.inputs.ethernet, "Ethernet")
    # Colorlight's protocol would need a raw socket, and with it root.
    choices = [choice for choice in (link.protocols if link else ()) if choice != "colorlight"]
    if not choices:
        raise InputError(
            f"the card has no {kind} protocol that rxcard can send",
            remedy="Add [input.serial]." if is_serial else 'Add "ddp" to its protocols.',
            file=plan.wall.file,
        )
    if name is not None and protocol_name(name) not in choices:
        cause = f'"{name}" cannot be sent on this card\'s {kind} link'
        raise InputError(cause, remedy=suggest(name, choices), key="--protocol")
    return choices[0] if name is None else protocol_name(name)


def frames_to_send(
    plan: Plan,
    source: Path,
    protocol: str,
    pixel_bytes: int,
    fps: str | None,
    loop: bool,
    warn: Progress,
) -> Iterator[Timed]:
    """The frames of a file, or of standard input for "-", no faster than the wall takes them."""
    fastest_hz = float(min(plan.driver.frame_rate_hz, plan.inputs.frame_rates_hz[protocol]))
    with option("--fps"):
        rate_hz = fastest_hz if fps is None else float(parse_quantity(fps, "Hz"))
    if rate_hz < _SLOWEST_FPS:
        raise InputError(f"must be {_SLOWEST_FPS} or more", key="--fps")
    if rate_hz > fastest_hz * 1.01:
        warn(f"This wall takes {show_number(fastest_hz, 3)} frames a second, so some are left out.")

    if str(source) != "-":
        timed = file_frames(source, plan.inputs.window, loop=loop)
        timed = timed if fps is None else ((frame, 1 / rate_hz) for frame, _ in timed)
    elif loop:
        remedy = "Give ffmpeg `-stream_loop -1`."
        raise InputError("standard input cannot be repeated", remedy=remedy, key="--loop")
    elif sys.stdin.isatty():
        raise InputError("is a terminal", remedy="Pipe raw video into it.", key="standard input")
    else:
        raw = raw_frames(sys.stdin.buffer, plan.inputs.window, pixel_bytes)
        timed = ((frame, 1 / rate_hz) for frame in raw)
    return thinned(timed, 1 / fastest_hz)


def stream(frames: Iterable[Pixels], encoder: Encoder, write: Callable[[bytes], object]) -> int:
    """Write each frame's packets, until the end or Ctrl-C. Returns how many frames went out."""
    count = 0
    with suppress(KeyboardInterrupt):
        for frame in frames:
            for packet in encoder.packets(frame):
                write(packet)
            count += 1
    return count
