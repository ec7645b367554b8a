"""Signals inside a design: finding them by name, and reading them back from a trace.

A signal's name is the path of submodules that leads to the one which drives it, and then its own,
as in `display.driver.scan.rows.line`. Any tail of that will do, and so will a pattern with `*`.
"""

from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import Any

from amaranth import Signal, Value

from rxcard.config.errors import InputError, suggest
from rxcard.config.section import quote
from rxcard.sim.trace import Times, Trace

MOST_BITS = 1024


def bits_to_watch(fragment: Any, patterns: Sequence[str]) -> dict[str, Value]:
    """Each bit of the signals that match, named as `Trace.buses` expects."""
    known = _named_signals(fragment) if patterns else {}
    chosen: dict[str, Signal] = {}
    for pattern in patterns:
        if not (found := [name for name in known if _matches(name, pattern)]):
            raise InputError(
                f"no signal is named {quote(pattern)}",
                remedy=_nearest(pattern, list(known)),
                key="--signal",
            )
        chosen |= {name: known[name] for name in found}
    if (bits := sum(map(len, chosen.values()))) > MOST_BITS:
        cause = f"these {len(chosen)} signals have {bits} bits, and the limit is {MOST_BITS}"
        raise InputError(cause, remedy="Name fewer.", key="--signal")
    return {f"{name}[{n}]": bit for name, signal in chosen.items() for n, bit in enumerate(signal)}


def changes_of(trace: Trace, wanted: str) -> tuple[Times, list[int]]:
    """The times at which a recorded signal or a pin changes, and its values as unsigned numbers."""
    buses = trace.buses | ({wanted: [wanted]} if wanted in trace.names else {})
    found = [wanted] if wanted in buses else [name for name in buses if _matches(name, wanted)]
    if len(found) != 1:
        cause = f"{len(found) or 'none'} of the recorded signals are named {quote(wanted)}"
        remedy = suggest(wanted, found or buses) if buses else "Ask for it in `signals`."
        raise InputError(cause, remedy=remedy)
    alone = trace.only(buses[found[0]])
    return alone.times, [int.from_bytes(row, "little") for row in map(bytes, alone.packed)]


def _matches(name: str, pattern: str) -> bool:
    return fnmatchcase(f".{name}", f"*.{pattern.strip().replace('__', '.')}")


def _nearest(pattern: str, names: list[str]) -> str:
    """Up to three names whose tails are like the pattern, or else the submodules to look in."""
    depth = pattern.count(".") + 1
    by_tail = {".".join(name.split(".")[-depth:]): name for name in names}
    if close := get_close_matches(pattern, by_tail, n=3):
        return f"Did you mean {' or '.join(by_tail[tail] for tail in close)}?"
    modules = dict.fromkeys(".".join(name.split(".")[:-1][:2]) for name in names)
    return f"Give NAME.* for all of a submodule: {', '.join(filter(None, modules))}."


def _named_signals(fragment: Any) -> dict[str, Signal]:
    """Two signals of one name in one module are told apart by "$1" and so on."""
    named: dict[str, Signal] = {}
    for name, signal in _walk(fragment, ""):
        place, copy = name, 0
        while named.setdefault(place, signal) is not signal:
            copy += 1
            place = f"{name}${copy}"
    return {name: signal for name, signal in named.items() if len(signal)}


def _walk(fragment: Any, path: str) -> Iterator[tuple[str, Signal]]:
    """A module's ports, what it drives of its own, and then the same for each submodule."""
    children = [child for child, *_ in fragment.subfragments]
    ports = {id(signal) for each in (fragment, *children) for _, signal in _ports(each)}
    yield from ((path + name, signal) for name, signal in _ports(fragment))
    for statements in fragment.statements.values():
        for signal in statements._lhs_signals():
            if isinstance(signal, Signal) and signal.name and id(signal) not in ports:
                yield path + signal.name.replace("__", "."), signal
    for number, (child, name, *_) in enumerate(fragment.subfragments):
        yield from _walk(child, f"{path}{name or f'U{number}'}.")


def _ports(fragment: Any) -> Iterator[tuple[str, Signal]]:
    for origin in (each for each in fragment.origins or () if hasattr(each, "signature")):
        for steps, _, value in origin.signature.flatten(origin):
            if isinstance(signal := Value.cast(value), Signal):
                yield ".".join(map(str, steps)), signal
