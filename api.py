"""The Python API: the steps of the commands, as functions.

Each takes the path of a wall file, its tables as a dictionary, or a plan that `plan` has made. Bad
input raises `InputError`, and a failed tool raises `ToolError`.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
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
    from rxcard.host.management.client import ManagementClient
    from rxcard.host.management.updating import NewGateware
    from rxcard.sim.card.run import Simulated
    from rxcard.sim.judge import Result

__all__ = [
    "InputError",
    "RxcardError",
    "ToolError",
    "build",
    "configure",
    "decode",
    "discover",
    "judge_capture",
    "plan",
    "read_back",
    "simulate",
    "simulate_build",
    "update",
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


def discover(to: str | None = None, *, timeout: float | None = None) -> list[dict[str, Any]]:
    """The cards on this machine's networks, or those that `to` means."""
    from rxcard.host.management import finding, network

    with network.opened_network() as opened:
        return [card.summary() for card in finding.discover(opened, to, timeout)]


def configure(
    wall: AnyWall,
    to: str | None = None,
    *,
    save: bool = False,
    keep_unreachable: bool = False,
    key_file: File | None = None,
    timeout: float | None = None,
    progress: Progress = silent,
    warn: Progress = silent,
) -> dict[str, Any]:
    """Give a universal card this wall. With `save`, it also starts with it from now on."""
    from rxcard.host.management.configuring import configure_card
    from rxcard.host.management.flash import in_percent
    from rxcard.planner.universal.sources import packed_image

    image = packed_image(planned := universal_plan(wall))
    with connected(planned, to, key_file, timeout, warn) as client:
        told = {"stages": in_percent(progress), "progress": progress, "warn": warn}
        configure_card(client, planned, image, save=save, keep_unreachable=keep_unreachable, **told)
    return {"card": client.status.summary(), "saved": save}


def read_back(
    file: File,
    to: str | None = None,
    *,
    key_file: File | None = None,
    timeout: float | None = None,
    warn: Progress = silent,
) -> dict[str, Any]:
    """Write the wall that a universal card runs to a new file, with the files that it names."""
    from rxcard.host.management.configuring import running_image
    from rxcard.planner.universal.sources import WallFiles, refuse_taken

    refuse_taken(Path(file))
    with connected(None, to, key_file, timeout, warn) as client:
        written = WallFiles.of_image(running_image(client)).write(Path(file))
    return {"card": client.status.summary(), "files": [str(path) for path in written]}


def update(
    wall: AnyWall,
    to: str | None = None,
    *,
    bitstream: File | None = None,
    save: bool = False,
    key_file: File | None = None,
    timeout: float | None = None,
    progress: Progress = silent,
    warn: Progress = silent,
) -> dict[str, Any]:
    """Write the board's universal gateware, or this `bitstream` of it, to a card's flash."""
    from rxcard.host.management.flash import in_percent
    from rxcard.host.management.updating import flash_to_update, update_card

    board = board_of(planned := universal_plan(wall))
    new = None if bitstream is None else _gateware(Path(bitstream), board)
    with connected(planned, to, key_file, timeout, warn) as client:
        if new is None:
            flash_to_update(client, planned)  # A refusal should not wait for a build.
            new = _gateware(build(planned, progress=progress).bitstream, board)
        stages = in_percent(progress)
        done = update_card(client, planned, new, plan, save=save, stages=stages, warn=warn)
    return {"card": client.status.summary(), "version": new.version, **done._asdict()}


def universal_plan(wall: AnyWall) -> Plan:
    """A card keeps the wall's files beside what was planned from them, so the two must agree."""
    from rxcard.host.management.configuring import check_universal

    check_universal(planned := plan(wall))
    file = isinstance(wall, Plan) and wall.wall.file
    if file and isfile(file) and plan(file).wall.model_dump() != planned.wall.model_dump():
        raise InputError("has changed since it was planned", remedy="Plan it again.", file=file)
    return planned


@contextmanager
def connected(
    wall: Plan | None, to: str | None, key_file: File | None, timeout: float | None, warn: Progress
) -> "Iterator[ManagementClient]":
    """A client for the universal card that `to` means, or else the wall."""
    from rxcard.config.keys import owner_key
    from rxcard.host.management import finding, network

    key = owner_key(None if key_file is None else Path(key_file), warn)
    with network.opened_network() as opened:
        yield finding.connect(opened, to, wall, key, timeout)


def _gateware(path: Path, board: Board) -> "NewGateware":
    from rxcard.boards.flash.bitstream import checked_bitstream, universal_stamp
    from rxcard.host.management.updating import NewGateware

    stamp = universal_stamp(data := checked_bitstream(path, board))
    if stamp is None or stamp.layout is None:
        remedy = "A card that ran it could not be updated again. Leave out --bitstream."
        raise InputError("is not the bitstream of a universal card", remedy=remedy, file=path)
    return NewGateware(data, stamp.layout, stamp.version or "unknown")
