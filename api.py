"""The Python API: the steps of the commands, as functions.

Each takes the path of a wall file, its tables as a dictionary, or a plan that `plan` has made. Bad
input raises `InputError`, and a failed tool raises `ToolError`.
"""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from operator import index
from os import PathLike, fspath
from os.path import isfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rxcard.boards.board import Board
from rxcard.boards.catalog import find_board, largest_targets
from rxcard.config.errors import InputError, RxcardError, ToolError, in_file
from rxcard.config.progress import Progress, silent
from rxcard.config.reading.toml import read_tables, validate
from rxcard.config.section import BadValueError, fold
from rxcard.config.units import parse_quantity, show
from rxcard.config.wall import Wall
from rxcard.planner.panels import Panels, plug_in, read_panels
from rxcard.planner.plan import Plan, make_plan

if TYPE_CHECKING:
    from rxcard.boards.records import BuildReport
    from rxcard.gateware.design import DesignSource
    from rxcard.sim.card.run import Simulated
    from rxcard.sim.judge import Result

__all__ = [
    "InputError",
    "RxcardError",
    "ToolError",
    "build",
    "decode",
    "judge_capture",
    "plan",
    "simulate",
    "simulate_build",
    "verilog",
]

File = str | PathLike[str]
AnyWall = File | Mapping[str, Any] | Plan
AnyDesign = File | Callable[[Plan], Any]
_LONGEST_NETLIST_RUN_S = 1
_SHORTEST_S = Fraction(1, 10**6)


def plan(wall: AnyWall, *, platform: Any = None, core_clock: float | str | None = None) -> Plan:
    """Work out what a wall will achieve and need.

    `platform` is one of amaranth-boards, or any other Amaranth platform, and takes the place of the
    wall's board. `core_clock` sets `timing.core_clock`. With a platform, it defaults to the rate of
    that platform's own clock.
    """
    if isinstance(wall, Plan) and platform is None and core_clock is None:
        return wall
    target = wall.target if isinstance(wall, Plan) else None
    if platform is not None:
        from rxcard.boards.amaranth_platforms import platform_target

        target = platform_target(platform, needs_clock=core_clock is None)
    described = _wall(wall, board=target.name if target and platform else None)
    if core_clock is not None:
        described = described.changed({"timing.core_clock": core_clock})
    if target and not target.has_pins:
        return make_plan(described, target)
    return make_plan(described, _board(described).target, largest_targets)


def _wall(wall: AnyWall, board: str | None = None) -> Wall:
    """`board` takes the place of the wall's own, which may then be left out."""
    if isinstance(wall, Plan):
        return wall.wall.changed({"board": board}) if board else wall.wall
    if isinstance(wall, Mapping):
        file, tables = None, _with_text_paths(wall)
    else:
        tables = read_tables(file := Path(wall))
    if board:
        tables = {key: value for key, value in tables.items() if fold(key) != "board"}
        tables["board"] = board
    described = validate(tables, Wall, file)
    return described.placed_at(file) if file else described


def _with_text_paths(value: Any) -> Any:
    """Tables as a file would hold them, in which a path is text."""
    if isinstance(value, Mapping):
        return {key: _with_text_paths(item) for key, item in value.items()}
    return fspath(value) if isinstance(value, PathLike) else value


def board_of(wall: AnyWall) -> Board:
    """The board that a wall file names. The wall itself need not be possible."""
    if isinstance(wall, Plan) and not wall.target.has_pins:
        raise InputError(
            f"the plan is for a design of your own on the {wall.target.name}, and names no pins",
            remedy="Build it with that platform's `build`, or plan the wall for a board file.",
        )
    return _board(_wall(wall))


def board_named(name: str) -> Board:
    """The board that a wall file, a board file or a built-in board's name stands for."""
    if isfile(path := Path(name)):
        keys = {key.casefold() for key in read_tables(path)}
        if "board" in keys:  # A wall file has this key, and a board file does not.
            return board_of(path)
    return find_board(name)


def _board(wall: Wall) -> Board:
    with in_file(wall.file):
        return find_board(wall.board, wall.folder)


def panels_on(card: Plan, other: File | Plan | None) -> Panels | None:
    """The panels of another wall, on the connectors of a card's board."""
    if other is None:
        return None
    if isinstance(other, Plan):
        return plug_in(other.wall, card.target)
    return read_panels(Path(other), card.target)


def simulate(
    wall: AnyWall,
    picture: File | NDArray[np.uint8] | None = None,
    *,
    open_leds: Iterable[tuple[int, int, str]] = (),
    pcap: File | None = None,
    serial: File | None = None,
    progress: Progress = silent,
    warn: Progress = silent,
    panels: File | Plan | None = None,
    pcap_from: float | str | None = None,
    pcap_for: float | str | None = None,
    design: AnyDesign | None = None,
    drive: Mapping[str, int | Iterable[tuple[float | str, int]]] | None = None,
    signals: Iterable[str] = (),
    duration: float | str | None = None,
) -> "Simulated":
    """Simulate from power-up until the wall shows a picture, recorded traffic or its start.

    An array is indexed [y, x, color]. `open_leds` are broken, as in `(3, 5, "r")`. `panels` is
    another wall, whose panels hang on this one's card. The light then has that wall's shape.
    `pcap_from` and `pcap_for` choose a window of the capture, in seconds or like "200 ms".

    `design` takes the card's place. `drive` gives inputs a value, or pairs of a time and a value.
    `signals` are recorded beside the pins. `duration` is the time from power-up to the end.
    """
    from rxcard.sim.card.run import run_card
    from rxcard.sim.ethernet.replay import TimeWindow
    from rxcard.sim.hookup import WallLed

    window = TimeWindow.parse(pcap_from, pcap_for)
    if pcap is None and window != TimeWindow():
        raise InputError("--from and --for choose a window of a capture", remedy="Give --pcap too.")
    planned = plan(wall)
    return run_card(
        planned,
        picture if picture is None or isinstance(picture, np.ndarray) else Path(picture),
        open_leds=[WallLed(*led) for led in open_leds],
        pcap=None if pcap is None else Path(pcap),
        pcap_window=window,
        serial=None if serial is None else Path(serial),
        panels=panels_on(planned, panels),
        design=_design(design),
        signals=[signals] if isinstance(signals, str) else list(signals),
        drive={name: _changes(changes) for name, changes in (drive or {}).items()},
        duration_s=None if duration is None else _seconds(duration, "--time", least=_SHORTEST_S),
        progress=progress,
        warn=warn,
    )


def _changes(changes: int | Iterable[tuple[float | str, int]]) -> list[tuple[Fraction, int]]:
    timed = changes if isinstance(changes, Iterable) else [(0, changes)]
    try:
        return [(_seconds(time, "--drive"), index(value)) for time, value in timed]
    except (TypeError, ValueError):
        remedy = 'Give a whole number, or pairs as in [("1 ms", 1), ("2 ms", 0)].'
        raise InputError("is not a list of changes", remedy=remedy, key="--drive") from None


def _seconds(time: float | str, key: str, least: Fraction = Fraction(0)) -> Fraction:
    remedy = "Write it like 0.1 or 100ms."
    try:
        seconds = time if isinstance(time, Fraction) else parse_quantity(time, "s")
    except BadValueError as error:
        raise InputError(error.cause, remedy=remedy, key=key) from None
    if seconds < least:
        raise InputError(f"must be {show(least, 's')} or more", remedy=remedy, key=key)
    return seconds


def _design(design: AnyDesign | None) -> "DesignSource":
    from rxcard.gateware.design import THE_CARD, DesignSource

    return THE_CARD if design is None else DesignSource.of(design)


def build(
    wall: AnyWall,
    folder: File | None = None,
    *,
    progress: Progress = silent,
    design: AnyDesign | None = None,
) -> "BuildReport":
    """Build the bitstream of the card, or of a `design` around it.

    The default folder is build/NAME beside the wall file NAME.toml, or build/NAME-DESIGN.
    """
    from rxcard.boards.build import build as build_into

    planned, source = plan(wall), _design(design)
    name = planned.wall.file.stem if planned.wall.file else "wall"
    name += f"-{source.name}" if design else ""
    place = planned.wall.folder / "build" / name if folder is None else Path(folder)
    return build_into(planned, board_of(planned), place, progress, source)


def simulate_build(
    wall: AnyWall, report: "BuildReport", *, progress: Progress = silent
) -> "Result":
    """Simulate what `build` made, until it shows its start picture. This needs Verilator."""
    from rxcard.boards.netlist.extract import extract_netlist
    from rxcard.boards.top.clocks import STARTUP_S
    from rxcard.sim.engines.verilator import LOCK_S, simulate_netlist
    from rxcard.sim.judge import judge

    planned = plan(wall)
    detect = planned.wall.detect
    if detect and detect.at_power_up and planned.settle_s > _LONGEST_NETLIST_RUN_S:
        raise InputError(
            "a netlist is too slow to simulate until detection has run",
            remedy='Try it with delay = "50 ms".',
            key="detect.delay",
            file=planned.wall.file,
        )
    netlist = extract_netlist(report, board_of(planned), progress)
    # The start-up timer counts to a power of two, which may take four times as long.
    duration_s = LOCK_S + 4 * STARTUP_S + planned.settle_s
    return judge(simulate_netlist(netlist, duration_s, progress), planned)


def decode(capture: File, *, pins: Mapping[str, str] | None = None) -> dict[str, Any]:
    """What a logic analyser's capture shows: the object that `rxcard decode --json` prints.

    `pins` maps the names of channels to connector pins, as in `{"D0": "clk"}`.
    """
    from rxcard.sim.captures.reading import read_capture
    from rxcard.sim.decode.recognize import recognize

    return recognize(read_capture(Path(capture), pins)).findings.summary()


def judge_capture(
    wall: AnyWall, capture: File, *, pins: Mapping[str, str] | None = None
) -> "Result":
    """What a wall makes of a capture, or of another simulator's VCD."""
    from rxcard.sim.captures.reading import read_capture
    from rxcard.sim.decode.checking import check

    planned = plan(wall)
    return check(read_capture(Path(capture), pins), planned, lambda _: lambda share: None).result


def verilog(
    wall: AnyWall,
    block: str | None = None,
    *,
    progress: Progress = silent,
    module: str | None = None,
    spram: bool = False,
    constraints: File | None = None,
) -> str:
    """The card as portable Verilog, or its panel driver or one of its five blocks.

    `module` names the top module. `spram` keeps the frames in an iCE40 UltraPlus's SPRAM cells.
    `constraints` is a file to write the clocks and crossings to: .sdc, .xdc, .pcf or .lpf.
    """
    from rxcard.boards.verilog.export import export
    from rxcard.config.files import save_texts

    file = None if constraints is None else Path(constraints)
    text, timing = export(plan(wall), block, progress, module=module, spram=spram, constraints=file)
    save_texts({file: timing} if file else {})
    return text
