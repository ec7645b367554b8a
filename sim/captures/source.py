"""What every capture reader needs: the open file, its sample rate, and which channel is which.

Channels are matched to connector pins by name, in any of the usual spellings.
"""

import codecs
import json
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import BinaryIO

from rxcard.config.errors import InputError, suggest
from rxcard.config.progress import ShareDone
from rxcard.config.section import quote
from rxcard.config.wall import COLOR_PINS, SHARED_PINS
from rxcard.sim.trace import PS_PER_S

CHUNK_BYTES = 2**21
MAX_LINE_BYTES = 2**20
SLOWEST_LIKELY_HZ = 250_000
"""A sample for each bit of DMX."""
PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}


SPELLINGS = {
    "clk": r"(?:[dsp]|shift|pixel)?(?:clk|ck|clock)",
    "lat": r"lat|latch|le|stb|strobe",
    "oe": r"n?oe(?:n|b|bar)?|n?en|enable|outputenable|blank|gclk|gck|row",
    **{
        pin: f"(?:addr|address|row|line|[lh])?{pin}|(?:addr?|address|row|a){bit}"
        for bit, pin in enumerate("abcde")
    },
    "j1_r1": r"dmx(?:512)?(?:data|a|p)?",
}
DATA = r"(?:j([1-9]\d?))?(r|g|b|red|green|blue)d?([0-4]?)"
PINS = "CLK, LAT, OE, A to E, R1 to B2, or DMX"
LISTED = 20


@dataclass(frozen=True)
class CaptureSource:
    """An open capture file, and what the user has said about it."""

    file: BinaryIO
    size: int
    pins: Mapping[str, str]
    """Connector pins, by the name of the channel that carries each."""
    rate_hz: Fraction | None
    progress: ShareDone

    def text(self) -> Iterator[bytes]:
        """Chunks of whole lines that end in a line feed. ASCII stays ASCII in any encoding."""
        encoding = json.detect_encoding(self.file.read(4))
        self.file.seek(0)
        decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
        rest = b""
        while chunk := self.file.read(CHUNK_BYTES):
            text = rest + (chunk if encoding == "utf-8" else decoder.decode(chunk).encode())
            # A carriage return at the very end may yet be followed by its line feed.
            whole = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
            rest = text[whole:]
            if len(rest) > MAX_LINE_BYTES:
                raise InputError(f"a line is longer than the limit of {MAX_LINE_BYTES:,} bytes")
            if whole:
                yield _with_line_feeds(text[:whole])
            self.progress(self.file.tell() / self.size)
        if rest := rest.rstrip(b"\x1a"):
            yield _with_line_feeds(rest + b"\n")


def _with_line_feeds(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def as_text(data: bytes) -> str:
    """A name from a file that does not state its encoding."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def sample_rate(text: str) -> Fraction:
    """A rate as sigrok writes it, or as an analyser's maker does: 24 MHz, 12,5mhz, 500 MS/s."""
    number = r"(\d{1,12}(?:[.,]\d{1,12})?(?:e\+?\d)?)"
    match = re.fullmatch(number + r"\s*([kmg]?)(?:hz|sa?/s|sps)?", text.strip().lower(), re.ASCII)
    rate = Fraction(match[1].replace(",", ".")) * PREFIXES[match[2]] if match else 0
    if not 1 <= rate <= PS_PER_S:
        raise InputError(
            f"the sample rate is {quote(text)}", remedy="Give it as, for example, --rate 100MHz."
        )
    if rate < SLOWEST_LIKELY_HZ and match and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", match[1]):
        raise InputError(
            f"the mark in the sample rate {quote(text)} may stand for thousands or decimals",
            remedy=f"For thousands, give --rate {rate * 1000}Hz.",
        )
    return Fraction(rate)


def pins_of(channels: Mapping[int, str], chosen: Mapping[str, str]) -> dict[str, int]:
    """Each pin's channel number. `chosen` maps channel names to pins, and outranks spelling.

    Data lanes may be numbered from 0 or from 1. A DMX line becomes `j1_r1`.
    """
    numbers = [_number(name, channels) for name in chosen]
    pins = _spelt(dict(zip(numbers, chosen.values(), strict=True)), channels)
    for number, pin in zip(numbers, chosen.values(), strict=True):
        if number not in pins.values():
            nearest = suggest(str(pin), (*SHARED_PINS, *COLOR_PINS, "dmx"))
            remedy = f"{nearest} " * nearest.endswith("?") + f"Use {PINS}."
            raise InputError(f"{quote(pin)} is not a pin", remedy=remedy, key="--pin")
    others = {number: name for number, name in channels.items() if number not in numbers}
    pins |= _spelt(others, channels, taken=pins)
    if not pins:
        names = ", ".join(quote(name)[1:-1] for name in list(channels.values())[:LISTED])
        raise InputError(
            f"no channel has a pin's name: {names}",
            remedy=f"Name them {PINS}, or map each like --pin D0=clk.",
        )
    return dict(sorted(pins.items(), key=lambda pin: pin[1]))


def is_pin(name: str) -> bool:
    return _pin(_bare(name), from_zero=False) is not None


def _number(name: str, channels: Mapping[int, str]) -> int:
    for spelling in (str, _bare):
        for number, channel in channels.items():
            if spelling(channel) == spelling(name):
                return number
    remedy = suggest(name, [quote(name)[1:-1] for name in list(channels.values())[:200]])
    raise InputError(f"no channel is named {quote(name)}", remedy=remedy, key="--pin")


def _spelt(
    names: Mapping[int, str], channels: Mapping[int, str], taken: Iterable[str] = ()
) -> dict[str, int]:
    bare = {number: _bare(name) for number, name in names.items()}
    from_zero = any((data := re.fullmatch(DATA, name)) and data[3] == "0" for name in bare.values())
    # A0 is an address pin, unless there is an A, or it is an analyser's analog input beside D0.
    analog = "a" in bare.values() or any(re.fullmatch(r"d\d+", name) for name in bare.values())
    pins: dict[str, int] = {}
    for number, name in bare.items():
        pin = None if analog and re.fullmatch(r"a\d", name) else _pin(name, from_zero)
        if pin is None or pin in taken:
            continue
        if pin in pins:
            first, second = quote(channels[pins[pin]]), quote(channels[number])
            raise InputError(
                f"the channels {first} and {second} both stand for the pin {pin}",
                remedy=f"Choose one, like --pin {first}={pin}.",
            )
        pins[pin] = number
    return pins


def _bare(name: str) -> str:
    """A name without case, spaces, a HUB75 prefix or marks such as the # of #OE.

    A minus at the end is kept as a word, since DMX- is the inverse of DMX.
    """
    name = re.sub(r"-\s*$", "minus", unicodedata.normalize("NFKC", name).casefold())
    return re.sub(r"[^a-z0-9]", "", re.sub(r"^\s*(?:hub75e?|panel)[\W_]", "", name))


def _pin(bare: str, from_zero: bool) -> str | None:
    if (data := re.fullmatch(DATA, bare)) and bare != "b":
        lane = int(data[3]) + from_zero if data[3] else 1
        # The last two lanes of a HUB320 panel are on the next connector.
        following, lane = divmod(lane - 1, 2)
        return f"j{int(data[1] or 1) + following}_{data[2][0]}{lane + 1}"
    return next((pin for pin, pattern in SPELLINGS.items() if re.fullmatch(pattern, bare)), None)
