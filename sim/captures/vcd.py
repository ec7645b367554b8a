"""Reads and writes Value Change Dumps (IEEE 1364).

Those read come from a logic analyser or a simulator. Those written suit GTKWave and PulseView. Both
ways, the text is handled as arrays of bytes, since a file may have millions of lines.
"""

import re
from collections.abc import Iterator
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxcard.config.errors import InputError
from rxcard.config.files import whole_file
from rxcard.config.section import quote
from rxcard.sim.captures.capture import Capture, Recorder
from rxcard.sim.captures.source import CaptureSource, as_text, pins_of, sample_rate
from rxcard.sim.trace import PS_PER_NS, Indices, Levels, Times, Trace

MAX_HEADER_BYTES = 2**24
MAX_BUS_BITS = 32
MAX_CODE_BYTES = 8
MAX_DIGITS = 18
UNITS = {"s": 10**15, "ms": 10**12, "us": 10**9, "ns": 10**6, "ps": 10**3, "fs": 1}
"""In femtoseconds."""
LEVELS = b"01xXzZuUwWlLhH-"
"""Those of Verilog and VHDL. Whatever is not high counts as low."""
HIGH = b"1hH"
NOT_SCALAR = re.compile(rb"(?<!\S)(?:\$comment\s.*?\$end|\$\w+|([bBrRsS]\S*)\s+(\S+))", re.DOTALL)


# For writing
OUR_VERSION = "$version rxcard $end"
INSIDE = "design"
"""The scope, below that of the pins, that holds the other signals."""
CHUNK_CELLS = 2**22
SYMBOLS = bytes(symbol for symbol in range(ord("!"), ord("~") + 1) if symbol not in b"#$")
"""For the wires' codes. The marks of a time and of a keyword would confuse some readers."""
TIMESCALES = {
    step * 1000**power: f"{step} {unit}"
    for power, unit in enumerate(("ps", "ns", "us"))
    for step in (1, 10, 100)
}


class _Wire(NamedTuple):
    name: str
    code: bytes
    bit: int
    depth: int


def read_vcd(source: CaptureSource) -> Capture:
    chunks = source.text()
    header, body = _split(chunks)
    wires = _wires(header)
    if OUR_VERSION.encode() in header:
        # The signals inside a design may be named like pins. They count only if they are chosen.
        wires = [wire for wire in wires if wire.depth == 1 or wire.name in source.pins]
    pins = pins_of({n: wire.name for n, wire in enumerate(wires)}, source.pins)
    changes = _Changes({pin: wires[n] for pin, n in pins.items()}, header.count(b"\n") + 1)
    recorder = Recorder(list(pins), _timescale_ps(header))
    for text in _whole_comments(chain([body], chunks)):
        recorder.add(*changes.read(text))
    recorder.add(*changes.rest())
    stated = re.search(rb"Acquisition with \S+ channels at ([\d.]+ ?\w+)", header)
    return recorder.finish(
        recorder.last_tick,
        source.rate_hz or (sample_rate(as_text(stated[1])) if stated else None),
        from_power_up=b"$comment from power-up $end" in header and changes.first_tick == 0,
    )


def _split(chunks: Iterator[bytes]) -> tuple[bytes, bytes]:
    """The header, and as much of the body as came with it."""
    text = b""
    for chunk in chunks:
        text += chunk
        if end := re.search(rb"\$enddefinitions\s+\$end", text):
            return text[: end.end()], text[end.end() :]
        if len(text) > MAX_HEADER_BYTES:
            raise InputError(f"its header is over the limit of {MAX_HEADER_BYTES:,} bytes")
    raise InputError("is cut short: its header has no $enddefinitions")


def _timescale_ps(header: bytes) -> Fraction:
    scale = re.search(rb"\$timescale\s+([1-9]\d{0,8})\s*([munpf]?s)\s", header, re.IGNORECASE)
    if not scale:
        raise InputError("its header gives no $timescale, such as 1 ns")
    return Fraction(int(scale[1]) * UNITS[scale[2].decode().lower()], 1000)


def _wires(header: bytes) -> list[_Wire]:
    """Every one-bit wire, and each bit of a bus. Of those with one name, the outermost."""
    wires: dict[str, _Wire] = {}
    depth = 0
    for command in re.split(rb"(?<!\S)\$end(?!\S)", header):
        match command.split():
            case [b"$scope", *_]:
                depth += 1
            case [b"$upscope"]:
                depth -= 1
            case [b"$var", _, size, code, *words] if re.fullmatch(rb"\d\d?", size):
                name, bits = as_text(b" ".join(words)), int(size)
                if len(code) > MAX_CODE_BYTES or bits > MAX_BUS_BITS:
                    continue
                for bit in range(bits):
                    label = name if bits == 1 else f"{name.partition('[')[0].strip()}[{bit}]"
                    if label not in wires or depth < wires[label].depth:
                        wires[label] = _Wire(label, code, bit, depth)
    return list(wires.values())


def _whole_comments(chunks: Iterator[bytes]) -> Iterator[bytes]:
    text = b""
    for chunk in chunks:
        text += chunk
        if b"$" not in text or text.rfind(b"$comment") <= text.rfind(b"$end"):
            yield text
            text = b""
        elif len(text) > MAX_HEADER_BYTES:
            break
    if text:
        raise InputError("is cut short: a $comment has no $end")


class _Changes:
    """Turns the body's text into rows of levels, a chunk at a time."""

    def __init__(self, wires: dict[str, _Wire], line: int) -> None:
        self._line = line
        self._bits: dict[bytes, set[int]] = {}
        codes = []
        for wire in wires.values():
            self._bits.setdefault(wire.code, set()).add(wire.bit)
            codes.append(int.from_bytes(_bit_code(wire.code, wire.bit), "little"))
        self._codes = np.array(sorted(set(codes)), np.uint64)
        # Wires that are joined share a code, so one code may set several pins.
        joined = self._codes[:, None] == np.array(codes, np.uint64)
        self._masks = np.packbits(joined, axis=1, bitorder="little")
        self._levels = np.zeros(len(self._codes), np.bool_)
        self._packed = np.zeros((1, self._masks.shape[1]), np.uint8)
        self._tick = 0
        self.first_tick: int | None = None

    def read(self, text: bytes) -> tuple[Times, Levels]:
        """The rows that are complete. The last time's row may go on in the next chunk."""
        data, starts, lengths = _tokens(text)
        if np.isin(data[starts], list(b"$bBrRsS")).any():
            text = NOT_SCALAR.sub(self._as_scalars, text)
            data, starts, lengths = _tokens(text)
        heads = data[starts]
        is_time = heads == ord("#")
        self._refuse(text, starts[~(is_time | np.isin(heads, list(LEVELS))) | (lengths < 2)])

        stamps = starts[is_time]
        ticks = self._numbers(text, data, stamps + 1, lengths[is_time] - 1)
        if self.first_tick is None and len(ticks):
            self.first_tick = self._tick = int(ticks[0])
        ticks = np.append(self._tick, ticks)
        self._refuse(text, stamps[np.diff(ticks) < 0], "goes back in time")

        values = np.flatnonzero(~is_time & (lengths <= MAX_CODE_BYTES + 1))
        codes = np.zeros(len(values), np.uint64)
        for place in range(1, int(lengths[values].max(initial=0))):
            symbols = data.take(starts[values] + place, mode="clip") * (place < lengths[values])
            codes |= symbols.astype(np.uint64) << np.uint64(8 * (place - 1))
        wires = np.searchsorted(self._codes, codes).astype(np.uint8)
        wanted = self._codes.take(wires, mode="clip") == codes
        values, wires = values[wanted], wires[wanted]
        states = self._states(wires, np.isin(heads[values], list(HIGH)))

        moves_on = np.diff(ticks) > 0
        rows = states[np.searchsorted(values, np.flatnonzero(is_time)[moves_on])]
        self._tick, self._packed = int(ticks[-1]), states[-1:]
        self._line += text.count(b"\n")
        return ticks[:-1][moves_on], rows

    def rest(self) -> tuple[Times, Levels]:
        """The last row, once the text has ended."""
        return np.array([] if self.first_tick is None else [self._tick], np.int64), self._packed

    def _states(self, wires: NDArray[np.uint8], levels: NDArray[np.bool_]) -> Levels:
        """All pins before the first value, and after each."""
        wires = np.append(np.arange(len(self._codes), dtype=np.uint8), wires)
        order = np.argsort(wires, kind="stable")
        by_wire = np.append(self._levels, levels)[order]
        toggles = np.empty(len(wires), np.bool_)
        toggles[order] = by_wire != np.roll(by_wire, 1)
        self._levels = by_wire[np.cumsum(np.bincount(wires)) - 1]
        flips = (self._masks.take(wires, axis=0) * toggles[:, None])[len(self._codes) :]
        return np.bitwise_xor.accumulate(np.concatenate([self._packed, flips]))

    def _numbers(self, text: bytes, data: Levels, starts: Indices, lengths: Indices) -> Times:
        numbers, bad = np.zeros(len(starts), np.int64), lengths > MAX_DIGITS
        ends = starts + lengths
        for place in range(min(int(lengths.max(initial=0)), MAX_DIGITS), 0, -1):
            digits = (data.take(ends - place, mode="clip") - ord("0")) * (place <= lengths)
            bad |= digits > 9
            numbers = numbers * 10 + digits
        self._refuse(text, starts[bad] - 1)
        return numbers

    def _as_scalars(self, match: re.Match[bytes]) -> bytes:
        """A bus's value as one for each bit in use; a keyword or a comment as nothing."""
        value, code = match.groups()
        bits = self._bits.get(code, ()) if value and value[:1] in b"bB" else ()
        digits = value[1:].rjust(MAX_BUS_BITS, b"0")[::-1] if bits else b""
        scalars = [digits[bit : bit + 1] + _bit_code(code, bit) for bit in bits]
        return b" ".join(scalars) + b"\n" * match[0].count(b"\n")

    def _refuse(self, text: bytes, places: Indices, cause: str = "is no time and no value") -> None:
        if len(places):
            token = as_text(text[places[0] :].split(maxsplit=1)[0])
            raise InputError(
                f"{quote(token)} {cause}, so the file is cut short or corrupt",
                remedy="Export it again, or remove everything from this line on.",
                key="line " + str(self._line + text.count(b"\n", 0, int(places[0]))),
            )


def _bit_code(code: bytes, bit: int) -> bytes:
    """A code of its own for each further bit of a bus. No file uses bytes above ASCII."""
    return bytes([0x80 + bit]) + code[: MAX_CODE_BYTES - 1] if bit else code


def _tokens(text: bytes) -> tuple[Levels, Indices, Indices]:
    """The text as an array, and where each word in it starts and how long it is."""
    data = np.frombuffer(text, np.uint8)
    inside = (data != ord(" ")) & (data - np.uint8(ord("\t")) > ord("\r") - ord("\t"))
    bounds = np.flatnonzero(np.diff(inside, prepend=False, append=False))
    return data, bounds[::2], bounds[1::2] - bounds[::2]


class _Variable(NamedTuple):
    """A pin or a signal to be written. `columns` are its bits in the trace, the lowest first."""

    scope: tuple[str, ...]
    name: str
    columns: list[int]


def write_vcd(trace: Trace, path: Path) -> None:
    """Write a trace, with a wire for each pin, and a vector in its own scope for each of its buses.

    PulseView makes a sample of every tick, so times are rounded to the nanosecond, unless that
    would merge two rows.
    """
    times = np.append(trace.times, max(trace.end, trace.times[-1] + 1))
    tick = min(PS_PER_NS, max(ps for ps in TIMESCALES if ps <= np.diff(times).min()))
    ticks = (times + tick // 2) // tick
    variables, codes = _variables(trace), _codes(len(trace.names))
    vectors = [each.columns for each in variables if len(each.columns) > 1]
    step = CHUNK_CELLS // len(trace.names)
    with whole_file(path) as partial, partial.open("wb") as file:
        file.write(_header(trace, variables, codes, tick).encode())
        before = ~trace.packed[:1]
        for start in range(0, len(trace.times), step):
            packed = trace.packed[start : start + step]
            changed = packed ^ np.concatenate([before, packed[:-1]])
            stamps = ticks[start : start + len(packed)]
            file.write(_change_lines(stamps, packed, changed, codes, vectors))
            before = packed[-1:]
        file.write(b"#%d\n" % ticks[-1])


def _variables(trace: Trace) -> list[_Variable]:
    """The pins in their order, and then the buses scope by scope."""
    column = {name: number for number, name in enumerate(trace.names)}
    inside = []
    for name, bits in trace.buses.items():
        *scope, own = (re.sub(r"^\$|[^!-~]|^$", "_", step) for step in name.split("."))
        inside.append(_Variable((INSIDE, *scope), own, [column.pop(bit) for bit in bits]))
    pins = [_Variable((), name, [number]) for name, number in column.items()]
    return pins + sorted(inside, key=lambda variable: variable.scope)


def _codes(columns: int) -> Levels:
    """Each column's identifier as two characters. Zero stands for no character."""
    second, first = np.divmod(np.arange(columns), len(SYMBOLS))
    symbols = np.frombuffer(b"\0" + SYMBOLS, np.uint8)
    return np.stack([symbols[first + 1], symbols[second]], axis=1)


def _header(trace: Trace, variables: list[_Variable], codes: Levels, tick: int) -> str:
    lines = [OUR_VERSION, *["$comment from power-up $end"] * bool(trace.times[0] == 0)]
    lines += [f"$timescale {TIMESCALES[tick]} $end", "$scope module card $end"]
    inside: list[str] = []
    for scope, name, columns in variables:
        while tuple(inside) != scope[: len(inside)]:
            inside.pop()
            lines.append("$upscope $end")
        lines += [f"$scope module {step} $end" for step in scope[len(inside) :]]
        inside = list(scope)
        code, bits = codes[columns[0]].tobytes().strip(b"\0").decode(), len(columns)
        lines.append(f"$var wire {bits} {code} {name}{f' [{bits - 1}:0]' * (bits > 1)} $end")
    return "\n".join([*lines, *["$upscope $end"] * (len(inside) + 1), "$enddefinitions $end\n"])


def _change_lines(
    ticks: Times, packed: Levels, changed: Levels, codes: Levels, vectors: list[list[int]]
) -> bytes:
    """The text of some rows, laid out in cells of four characters whose zeros are then dropped."""
    moved = np.unpackbits(changed, axis=1, count=len(codes), bitorder="little").view(np.bool_)
    parts = [(np.arange(len(ticks)), _stamps(ticks))]
    for columns in vectors:
        rows = np.flatnonzero(moved[:, columns].any(axis=1))
        parts.append((rows, _vector_lines(packed[rows], np.array(columns), codes[columns[0]])))
        moved[:, columns] = False
    rows, pins = np.nonzero(moved)
    values = np.full((len(rows), 4), ord("\n"), np.uint8)
    values[:, 0] = ord("0") + (packed[rows, pins // 8] >> pins % 8 & 1)
    values[:, 1:3] = codes[pins]
    parts.append((rows, values))

    owners = np.concatenate([np.repeat(rows, lines.shape[1] // 4) for rows, lines in parts])
    cells = np.concatenate([lines.view(np.uint32).ravel() for _, lines in parts])
    text = cells[np.argsort(owners, kind="stable")].view(np.uint8)
    return text[text > 0].tobytes()


def _vector_lines(packed: Levels, columns: Indices, code: Levels) -> NDArray[np.uint8]:
    """A line such as `b101 !` for each row, without leading zeros, and padded to whole cells."""
    bits = (packed[:, columns // 8] >> (columns % 8).astype(np.uint8) & 1)[:, ::-1]
    shown = np.logical_or.accumulate(bits, axis=1)
    shown[:, -1] = True
    lines = np.zeros((len(packed), (len(columns) + 8) // 4 * 4), np.uint8)
    lines[:, 0], lines[:, 1 : len(columns) + 1] = ord("b"), (bits + ord("0")) * shown
    lines[:, -4:] = [ord(" "), *code, ord("\n")]
    return lines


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
