"""`rxcard verilog`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rxcard.cli.options import WallFile
from rxcard.cli.terminal import progress
from rxcard.config.files import check_outputs, save_texts


def verilog(
    wall: WallFile,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The file to write, if not standard output.")
    ] = None,
    block: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Only one block, as this wall sets it up: le-width-encoder, dual-edge-shifter, "
            "row-generator, gamma-lut or open-circuit-sequencer. Or panel-driver, which is the "
            "card without its frame store.",
        ),
    ] = None,
    module: Annotated[
        str | None,
        Option(metavar="NAME", help="The top module's name, and the prefix of those below it."),
    ] = None,
    constraints: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Also write the clocks and their crossings, as .sdc, .xdc, .pcf or .lpf.",
        ),
    ] = None,
    spram: Annotated[
        bool,
        Option("--spram", help="Keep the frames in an iCE40 UltraPlus's SPRAM, as a build does."),
    ] = False,
) -> None:
    """Write the card as portable Verilog."""
    from rxcard import api
    from rxcard.boards.verilog.export import export

    check_outputs(output, constraints, inputs=(wall,))
    with progress() as doing:
        text, timing = export(
            api.plan(wall), block, doing, module=module, spram=spram, constraints=constraints
        )
    save_texts({file: each for file, each in [(output, text), (constraints, timing)] if file})
    if output is None:
        print(text, end="")
