"""An exported module's clocks and clock crossings, as constraints for a timing analyser.

A crossing gets a maximum delay and no false path. A Gray-coded count is safe only while its bits
arrive less than one period of their own clock apart, and a false path would let them drift.
"""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from math import floor
from pathlib import Path
from textwrap import wrap

from rxcard.boards.verilog.header import generated_by
from rxcard.config.errors import InputError
from rxcard.config.section import quote
from rxcard.config.units import show_number
from rxcard.gateware.crossings import Crossing, CrossingKind
from rxcard.gateware.portable import FlatPort, clock_name

DIALECTS = ("sdc", "xdc", "pcf", "lpf")
_COMMENT_COLUMNS = 98
_TOP_LEVEL = (
    "These lines name the module's ports. Inside a design of yours, leave them out, and "
    "constrain the clocks and pins that you connect to it."
)
_ANYWHERE = "The rest holds wherever the module is placed, since no other has these names."
_INPUTS = "Synchronizers for inputs and resets that may change at any time."
_CROSSINGS = (
    "Clock crossings. Each is allowed one period of the faster clock. Do not add set_clock_groups "
    "or a false path between these clocks: it would override these lines."
)
_MEMORY = "In block RAM this path and its cells do not exist."


def dialect_of(file: Path) -> str:
    dialect = file.suffix[1:].lower()
    if dialect not in DIALECTS:
        raise InputError(
            f"{quote(file.name)} is no kind of constraints file",
            remedy="End it in .sdc, in .xdc for Vivado, or in .pcf or .lpf for nextpnr.",
            key="--constraints",
        )
    return dialect


def destination_of(crossing: Crossing) -> str:
    """The path of the register that a crossing ends in, as `write_modules` knows it."""
    is_read_port = crossing.destination in crossing.sources
    return f"{crossing.destination}.read" if is_read_port else crossing.destination


def write_constraints(
    dialect: str,
    ports: Sequence[FlatPort],
    clocks_hz: Mapping[str, Fraction],
    crossings: Sequence[Crossing],
    names: Mapping[str, Sequence[str]],
) -> str:
    """`names` are those that the Verilog has for the ends of the crossings, by their paths."""
    clocks = {port.name: clocks_hz[port.path[1]] for port in ports if port.path[0] == "clock"}
    lines = [f"# {generated_by()}", "", *_comment(_TOP_LEVEL)]
    if dialect in ("pcf", "lpf"):
        for name, rate_hz in clocks.items():
            mhz = show_number(rate_hz / 10**6)
            pcf, lpf = f"set_frequency {name} {mhz}", f'FREQUENCY PORT "{name}" {mhz} MHZ;'
            lines.append(pcf if dialect == "pcf" else lpf)
        note = "nextpnr does not time paths between clocks, so the crossings need no line."
        return "\n".join([*lines, *_comment(note) * bool(crossings)]) + "\n"

    for name, rate_hz in clocks.items():
        lines.append(f"create_clock -name {name} -period {_period(rate_hz)} [get_ports {name}]")
    lines += ["", *_comment(_ANYWHERE)] * bool(names)
    in_crossings = {path for each in crossings for path in (*each.sources, destination_of(each))}
    if stages := {path: found for path, found in names.items() if path not in in_crossings}:
        lines += ["", *_comment(_INPUTS)]
    for path, found in stages.items():
        # A later stage of a reset synchronizer also has the stage before it to listen to.
        is_first = path.rpartition(".")[2].startswith("stage0")
        limit = f"set_max_delay {_period(max(clocks.values()))}"
        lines.append(f"{'set_false_path' if is_first else limit} -to {_cells(dialect, found)}")
    lines += ["", *_comment(_CROSSINGS)] * bool(crossings)
    for crossing in crossings:
        sources = [name for path in crossing.sources for name in names[path]]
        if sources and (ends := names[destination_of(crossing)]):
            lines += _crossing(dialect, crossing, sources, ends, clocks_hz)
    return "\n".join(lines) + "\n"


def _crossing(
    dialect: str,
    crossing: Crossing,
    sources: Sequence[str],
    ends: Sequence[str],
    clocks_hz: Mapping[str, Fraction],
) -> Iterator[str]:
    domains = crossing.source_domain, crossing.destination_domain
    is_memory = crossing.kind is CrossingKind.MEMORY
    way = " to ".join(map(clock_name, domains))
    bits = f"{crossing.width} bit{'s' * (crossing.width != 1)}"
    yield ""
    yield f"# {way}: {crossing.kind}, {bits}. {_MEMORY * is_memory}".rstrip()

    options = "-quiet " * (is_memory and dialect == "xdc")
    start, end = _cells(dialect, sources, options), _cells(dialect, ends, options)
    path = f"\\\n    -from {start} \\\n    -to {end}"
    limit = _period(max(clocks_hz[domain] for domain in domains))
    if dialect == "xdc":
        yield f"set_max_delay {options}-datapath_only {limit} {path}"
    else:
        yield f"set_max_delay {limit} {path}"
        yield f"set_false_path -hold {path}"


def _cells(dialect: str, names: Sequence[str], options: str = "") -> str:
    """Tools add a bit's number to a register's name, and Vivado adds _reg before that."""
    suffix = "_reg*" if dialect == "xdc" else "*"
    return f"[get_cells {options}-hierarchical {{{' '.join(name + suffix for name in names)}}}]"


def _period(rate_hz: Fraction) -> str:
    """In nanoseconds, rounded down to the picosecond."""
    return f"{floor(10**12 / Fraction(rate_hz)) / 1000:.3f}"


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in wrap(text, _COMMENT_COLUMNS)]
