"""Builds a plan's bitstream.

    Card in Top -> RTLIL and constraints -> check of crossings -> Yosys -> nextpnr -> packer
                -> stamp and margins for the wall -> report.json

The check of the clock crossings and the tools are skipped if the folder already holds a build from
the very same inputs.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from fractions import Fraction
from importlib import metadata
from pathlib import Path
from typing import Any

from rxcard.boards.board import Board
from rxcard.boards.margins import margin_warnings, margins_of, skew_s
from rxcard.boards.records import REPORT, BuildReport, sha256, stamped
from rxcard.boards.tools.flow import (
    BITSTREAMS,
    CONSTRAINTS,
    DELAYS,
    DESIGN,
    NETLIST,
    SIMULATED,
    SYNTHESIS_SCRIPT,
    flow_for,
)
from rxcard.boards.tools.nextpnr import place_and_route
from rxcard.boards.tools.sdf import pin_delays_s
from rxcard.boards.tools.yowasp import run_tool, version_of
from rxcard.boards.top.platform import platform_for
from rxcard.boards.top.top import Top
from rxcard.config.errors import InputError
from rxcard.config.files import alone_in, cache_folder, save_bytes, whole_file
from rxcard.config.progress import Progress, silent
from rxcard.gateware.crossings import check_crossings, count_by_kind, find_crossings
from rxcard.gateware.design import THE_CARD, DesignSource
from rxcard.planner.plan import Plan
from rxcard.planner.universal.configuration import layout_of

_OWN_FLASH = {"add_preferences": "SYSCONFIG MASTER_SPI_PORT=DISABLE;"}
"""The gateware can reach the flash only if the FPGA lets go of its pins after loading."""


def build(
    plan: Plan,
    board: Board,
    folder: Path,
    progress: Progress = silent,
    design: DesignSource = THE_CARD,
) -> BuildReport:
    """Build the card of `plan`, or a design around it, unless `folder` holds that already."""
    with design.blamed():
        top, summary = design.top(plan), plan.summary()
        board = replace(board, is_universal=plan.wall.is_universal)
        if not board.is_universal or design is not THE_CARD:
            return build_card(
                top, plan.core_hz, board, folder, progress, summary=summary, wall=plan
            )
    # One bitstream serves every wall on a board, so it is built once, in the cache.
    shared = (
        cache_folder() / "universal" / f"{layout_of(plan.target):08x}-{board.pinout_sha256[:8]}"
    )
    with _claimed(folder, progress):
        report = build_card(top, plan.core_hz, board, shared, progress, wall=plan)
        save_bytes(copy := folder / report.bitstream.name, report.bitstream.read_bytes())
        report = replace(report, bitstream=copy)
        report.save(summary)
    return report


def build_card(
    design: Any,
    core_hz: Fraction,
    board: Board,
    folder: Path,
    progress: Progress = silent,
    *,
    summary: Mapping[str, Any] | None = None,
    wall: Plan | None = None,
) -> BuildReport:
    """Build any component that drives panels.

    `summary` becomes the report's `plan`, and the bitstream gets the stamp of `wall`.
    After a failure, `folder` holds the logs but no bitstream, not even an earlier one.
    """
    with _claimed(folder, progress):
        try:
            progress("Generating the gateware")
            platform = platform_for(board)
            sources = _sources(platform, Top(design, core_hz, wall))
            board = board.using(platform.timed_clocks)
            inputs_sha256 = _digest(sources, board)
            report = BuildReport.load(folder / BITSTREAMS[board.family])
            if report is None or report.inputs_sha256 != inputs_sha256:
                _remove_results(folder)
                crossings = _checked_crossings(platform)
                for name, text in sources.items():
                    save_bytes(folder / name, text.encode())
                report = _run_tools(board, folder, platform.timed_clocks, inputs_sha256, progress)
                report = replace(report, **crossings)
            report = replace(report, board=board.name, pinout_sha256=board.pinout_sha256)
            if wall:  # Two wall files may give one design, so an earlier build is stamped anew.
                report = _with_margins(_stamp(report, wall, board), wall)
            report.save(summary)
        except BaseException as error:
            # An interruption spares an earlier build, as long as that is still whole.
            if isinstance(error, Exception) or not (folder / REPORT).exists():
                _remove_results(folder)
            raise
    return report


def prepare(
    design: Any, core_hz: Fraction, board: Board
) -> tuple[dict[str, str], dict[str, Fraction]]:
    """The text of each file that the tools read, and the rate of each clock. Runs no tool."""
    platform = platform_for(board)
    return _sources(platform, Top(design, core_hz)), platform.timed_clocks


def _sources(platform: Any, top: Top) -> dict[str, str]:
    board = platform.board
    files = platform.prepare(
        top,
        DESIGN,
        script_after_read="; ".join(flow_for(board).before_synthesis),
        synth_opts=flow_for(board).synthesis_options,
        emit_src=False,  # Source paths would make the bitstream depend on where rxcard is.
        **(_OWN_FLASH if board.is_universal else {}),
    ).files
    names = (f"{DESIGN}.il", SYNTHESIS_SCRIPT, CONSTRAINTS[board.family])
    return {name: files[name] for name in names}


def _checked_crossings(platform: Any) -> dict[str, Any]:
    """The report's fields for the design that a platform has prepared, unless it has a fault."""
    found = find_crossings(platform._design)
    check_crossings(found)
    return {
        "crossings": [
            asdict(each) | {"kind": str(each.kind), "sources": list(each.sources)} for each in found
        ],
        "crossing_counts": {str(kind): count for kind, count in count_by_kind(found).items()},
    }


def _run_tools(
    board: Board,
    folder: Path,
    clocks: Mapping[str, Fraction],
    inputs_sha256: str,
    progress: Progress,
) -> BuildReport:
    flow = flow_for(board)
    progress("Synthesizing")
    run_tool("yosys", [SYNTHESIS_SCRIPT], folder, progress, writes=[NETLIST])
    placement = place_and_route(board, folder, clocks, progress)
    delays_s = pin_delays_s((folder / DELAYS).read_text("utf-8", errors="replace"))
    progress("Packing the bitstream")
    bitstream = folder / BITSTREAMS[board.family]
    with whole_file(bitstream) as partial:
        arguments = [*flow.packer_arguments, partial.name]
        run_tool(flow.packer, arguments, folder, progress, writes=[partial.name])
        partial.write_bytes(flow.finished(partial.read_bytes()))
    return BuildReport(
        bitstream=bitstream,
        bitstream_sha256=sha256(bitstream.read_bytes()),
        board=board.name,
        pinout_sha256=board.pinout_sha256,
        device=board.device,
        idcode=board.idcode,
        logic_cells=placement.used["logic cells"],
        block_rams=placement.used["block RAMs"],
        sprams=placement.used.get("SPRAMs", 0),
        multipliers=placement.used.get("multipliers", 0),
        clocks=placement.clocks,
        seed=placement.seed,
        tools=_versions(board),
        inputs_sha256=inputs_sha256,
        pin_delays_s=delays_s,
        skew_s=skew_s(delays_s),
    )


def _stamp(report: BuildReport, plan: Plan, board: Board) -> BuildReport:
    old = report.bitstream.read_bytes()
    if (new := stamped(old, plan, board)) != old:
        save_bytes(report.bitstream, new)
    return replace(report, bitstream_sha256=sha256(new))


def _with_margins(report: BuildReport, plan: Plan) -> BuildReport:
    delays_s = report.pin_delays_s
    margins, warnings = margins_of(plan, delays_s), margin_warnings(plan, delays_s)
    return replace(report, margins=margins, warnings=warnings)


def _versions(board: Board) -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("rxcard", "amaranth")}
    return packages | {tool: version_of(tool) for tool in ("yosys", flow_for(board).nextpnr)}


def _digest(sources: Mapping[str, str], board: Board) -> str:
    inputs = [sources, asdict(flow_for(board)), _versions(board)]
    return sha256(json.dumps(inputs).encode())


def _remove_results(folder: Path) -> None:
    for name in (REPORT, *BITSTREAMS.values(), *SIMULATED):
        (folder / name).unlink(missing_ok=True)


@contextmanager
def _claimed(folder: Path, progress: Progress) -> Iterator[None]:
    """Make the folder, keep other builds out of it, and explain any failure to write there."""
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError("is a file", remedy="Name a folder to build in.", file=folder)
        with alone_in(folder, "build", progress):
            yield
    except OSError as error:
        raise InputError(
            f"cannot be built in: {error.strerror or error}",
            remedy="Make room there, or name a folder that can be written to.",
            file=folder,
        ) from error
