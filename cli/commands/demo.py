"""`rxcard demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rxcard.cli.options import AsJson
from rxcard.cli.terminal import print_json, print_table, progress, tell, warn
from rxcard.config.files import save_texts

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_WIDTH, _HEIGHT = 64, 32


def demo(
    output: Annotated[Path, Option("--output", "-o", help="The folder to work in.")] = Path(
        "rxcard-demo"
    ),
    as_json: AsJson = False,
) -> None:
    """Plan, simulate and build a 64x32 DP3252 panel on an iCEBreaker."""
    from rxcard import api
    from rxcard.cli.build_report import build_rows
    from rxcard.cli.outputs import OutputFiles, save_picture
    from rxcard.cli.reports import fail_on_violations, result_rows, show_plan
    from rxcard.config.wall_writer import starter_wall

    wall, picture, lit = output / "wall.toml", output / "picture.png", output / "light.png"
    for kept in filter(Path.exists, (wall, picture)):
        tell(f"Using {kept} as it is.")
    if not wall.exists():
        save_texts({wall: starter_wall("icebreaker", "DP3252", _WIDTH, _HEIGHT, None, output)})
    if not picture.exists():
        save_picture(sunset(), picture)

    plan = api.plan(wall)
    if not as_json:
        show_plan(plan)
    with progress() as doing:
        result = api.simulate(plan, picture, progress=doing, warn=warn)
        OutputFiles(lit).save(result)
    if not as_json:
        print()
        print_table([*result_rows(result), ("Picture", str(lit))])
    fail_on_violations(result)
    with progress() as doing:
        built = api.build(plan, progress=doing)
    warn(*built.warnings)
    if as_json:
        simulated = result.summary() | {"picture": str(lit)}
        print_json({"plan": plan.summary(), "sim": simulated, "build": built.summary()})
    else:
        print()
        print_table(build_rows(built))


def sunset() -> "NDArray[np.uint8]":
    """A picture with smooth ramps, dark tones and sharp text."""
    import numpy as np
    from PIL import Image, ImageDraw, ImageFont

    y, x = np.indices((_HEIGHT, _WIDTH))
    heights, tones = (0, 12, 23), [(20, 10, 90), (190, 40, 120), (255, 170, 30)]
    scene = np.stack([np.interp(y, heights, tone) for tone in zip(*tones, strict=True)], axis=-1)
    scene[np.hypot(x - 50, y - 22) < 6.5] = (255, 245, 170)
    for crest, swing, tone in [(24, 9, (20, 110, 130)), (28, -6, (5, 50, 80))]:
        scene[y > crest + 2 * np.sin(x / swing)] = tone
    image = Image.fromarray(scene.astype(np.uint8))
    ImageDraw.Draw(image).text((3, 2), "rxcard", "white", ImageFont.load_default_imagefont())
    return np.asarray(image)
