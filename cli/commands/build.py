"""`rxcard build`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rxcard.cli.options import AsJson, DesignFile, WallFile, refuse_options
from rxcard.cli.terminal import print_result, progress, warn


def build(
    wall: WallFile,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            help="The folder to build in. The default is build/NAME beside the wall file.",
        ),
    ] = None,
    simulate: Annotated[
        bool,
        Option("--simulate", help="Simulate what was built, in Verilator, and judge its pins."),
    ] = False,
    as_json: AsJson = False,
    design: DesignFile = None,
) -> None:
    """Build the bitstream. This fails if timing is not met, or a clock crossing is not safe."""
    from rxcard import api
    from rxcard.boards.tools.flow import BUILT_LIGHT, BUILT_PICTURE
    from rxcard.cli.build_report import build_rows
    from rxcard.cli.outputs import OutputFiles
    from rxcard.cli.reports import fail_on_violations, result_rows

    plan = api.plan(wall)
    refuse_options(
        {"--simulate": simulate and plan.wall.is_universal},
        "cannot run a netlist that uses SDRAM, as a universal card does",
        "Use `rxcard sim`.",
    )
    warn(*plan.warnings_for(design))
    with progress() as doing:
        built = api.build(plan, output, progress=doing, design=design)
        result = api.simulate_build(plan, built, progress=doing) if simulate else None
    warn(*built.warnings)
    summary, rows = built.summary(), build_rows(built)
    if result:
        picture = built.bitstream.with_name(BUILT_PICTURE)
        OutputFiles(picture, picture.with_name(BUILT_LIGHT)).save(result)
        summary["simulation"] = result.summary() | {"picture": str(picture)}
        rows += [*result_rows(result), ("Picture", str(picture))]
    print_result(summary, rows, as_json)
    if result:
        fail_on_violations(result)
