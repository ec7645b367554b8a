"""Finds the connector pins among a capture's channels, however their names are spelt."""

import re
from collections.abc import Mapping

from rxcard.config.errors import InputError, suggest

SPELLINGS = {
    "clk": r"[dsp]?(?:clk|ck)|clock",
    "lat": r"lat|latch|le|stb|strobe",
    "oe": r"n?oe[nb]?|n?en|enable|outputenable|blank|gclk|gck|row",
    **{pin: f"(?:addr|address|row|line|l)?{pin}" for pin in "abcde"},
    "j1_r1": r"dmx(?:512)?(?:data|a|p)?",
}
DATA = r"(?:j(\d+))?(r|g|b|red|green|blue)d?([012])"


def pins_of(channels: Mapping[int, str], chosen: Mapping[str, str]) -> dict[str, int]:
    """Each pin's channel number. `chosen` maps channel names to pins, and outranks spelling.

    Data lanes may be numbered 0 and 1, or 1 and 2. A DMX line becomes `j1_r1`.
    """
    for name in chosen.keys() - channels.values():
        raise InputError(f'no channel is named "{name}"', remedy=suggest(name, channels.values()))
    bare = {number: _bare(name) for number, name in channels.items()}
    from_zero = any((data := re.fullmatch(DATA, name)) and data[3] == "0" for name in bare.values())
    pins: dict[str, int] = {}
    for number, name in channels.items():
        pin = chosen.get(name) or _pin(bare[number], from_zero)
        if pin is None or (name not in chosen and pin in chosen.values()):
            continue
        if pin in pins:
            raise InputError(
                f'the channels "{channels[pins[pin]]}" and "{name}" both stand for the pin {pin}',
                remedy="Rename one of them.",
            )
        pins[pin] = number
    if not pins:
        raise InputError(
            f"no channel has a pin's name: {', '.join(channels.values())}",
            remedy="Name them CLK, LAT, OE, A to E and R1 to B2, or DMX.",
        )
    return pins


def _bare(name: str) -> str:
    """Without case, spaces, a HUB75 prefix or marks such as the # of #OE. DMX- is not DMX."""
    name = re.sub(r"-\s*$", "minus", name.casefold())
    return re.sub(r"[^a-z0-9]", "", re.sub(r"^\s*hub75e?[\W_]", "", name))


def _pin(bare: str, from_zero: bool) -> str | None:
    if data := re.fullmatch(DATA, bare):
        return f"j{data[1] or 1}_{data[2][0]}{int(data[3]) + from_zero}"
    return next((pin for pin, pattern in SPELLINGS.items() if re.fullmatch(pattern, bare)), None)
