"""Writes a pin trace as a Value Change Dump (IEEE 1364), for GTKWave and PulseView."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rxcard.config.files import whole_file
from rxcard.sim.trace import PS_PER_NS, Levels, Times, Trace

CHUNK_CELLS = 2**22
# Printable, but for the marks of a time and of a keyword, which confuse some readers.
SYMBOLS = bytes(symbol for symbol in range(ord("!"), ord("~") + 1) if symbol not in b"#$")
TIMESCALES = {
    step * 1000**power: f"{step} {unit}"
    for power, unit in enumerate(("ps", "ns", "us"))
    for step in (1, 10, 100)
}


def write_vcd(trace: Trace, path: Path) -> None:
    """One wire for each pin.

    PulseView makes a sample of every tick, so times are rounded to the nanosecond, unless that
    would merge two rows.
    """
    times = np.append(trace.times, max(trace.end, trace.times[-1] + 1))
    tick = min(PS_PER_NS, max(ps for ps in TIMESCALES if ps <= np.diff(times).min()))
    ticks = (times + tick // 2) // tick
    codes = _codes(len(trace.names))
    step = CHUNK_CELLS // len(trace.names)
    with whole_file(path) as partial, partial.open("wb") as file:
        file.write(_header(trace, codes, tick).encode())
        before = ~trace.packed[:1]
        for start in range(0, len(trace.times), step):
            packed = trace.packed[start : start + step]
            changed = packed ^ np.concatenate([before, packed[:-1]])
            file.write(_changes(ticks[start : start + len(packed)], packed, changed, codes))
            before = packed[-1:]
        file.write(b"#%d\n" % ticks[-1])


def _codes(pins: int) -> Levels:
    """Each pin's identifier as two characters. Zero stands for no character."""
    second, first = np.divmod(np.arange(pins), len(SYMBOLS))
    symbols = np.frombuffer(b"\0" + SYMBOLS, np.uint8)
    return np.stack([symbols[first + 1], symbols[second]], axis=1)


def _header(trace: Trace, codes: Levels, tick: int) -> str:
    wires = [
        f"$var wire 1 {code[code > 0].tobytes().decode()} {name} $end\n"
        for name, code in zip(trace.names, codes, strict=True)
    ]
    origin = "$comment from power-up $end\n" * bool(trace.times[0] == 0)
    return (
        f"$version rxcard $end\n{origin}$timescale {TIMESCALES[tick]} $end\n"
        "$scope module card $end\n"
        f"{''.join(wires)}$upscope $end\n$enddefinitions $end\n"
    )


def _changes(ticks: Times, packed: Levels, changed: Levels, codes: Levels) -> bytes:
    """The text of some rows, laid out in cells of four characters whose zeros are then dropped."""
    rows, pins = np.nonzero(np.unpackbits(changed, axis=1, count=len(codes), bitorder="little"))
    values = np.full((len(rows), 4), ord("\n"), np.uint8)
    values[:, 0] = ord("0") + (packed[rows, pins // 8] >> pins % 8 & 1)
    values[:, 1:3] = codes[pins]
    stamps = _stamps(ticks).view(np.uint32)
    firsts = np.repeat(np.searchsorted(rows, np.arange(len(ticks))), stamps.shape[1])
    text = np.insert(values.view(np.uint32).ravel(), firsts, stamps.ravel()).view(np.uint8)
    return text[text > 0].tobytes()


def _stamps(ticks: Times) -> NDArray[np.uint8]:
    """A line such as `#1250` for each tick, padded with zeros to whole cells."""
    digits = len(str(ticks[-1]))
    stamps = np.zeros((len(ticks), (digits + 5) // 4 * 4), np.uint8)
    stamps[:, 0], stamps[:, -1] = ord("#"), ord("\n")
    rest = ticks
    for place in range(digits):
        shown = rest > 0 if place else True
        rest, digit = np.divmod(rest, 10)
        stamps[:, -2 - place] = (digit + ord("0")) * shown
    return stamps
