"""The pictures and other files in which commands save a simulated wall."""

import io
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from rxcard.cli.options import read_time
from rxcard.cli.terminal import tell
from rxcard.config.errors import InputError
from rxcard.config.files import check_outputs, save_bytes
from rxcard.planner.camera import show_exposure
from rxcard.sim.captures.vcd import write_vcd
from rxcard.sim.judge import Result
from rxcard.sim.trace import Trace
from rxcard.sim.views import Camera, bar_depth, round_leds, to_srgb

_DEFAULT_EXPOSURE_S, _DEFAULT_READOUT_S = Fraction(1, 500), Fraction(1, 60)


def picture_format(path: Path) -> str:
    """Pillow's name for the format that a file's name asks for."""
    if path.suffix.lower() in ("", ".png"):
        return "PNG"
    name = Image.registered_extensions().get(path.suffix.lower())
    if name not in ("BMP", "GIF", "JPEG", "PPM", "TIFF", "WEBP"):
        raise InputError("names no picture format", remedy="End it in .png.", file=path)
    return name


def save_picture(pixels: NDArray[np.uint8], path: Path) -> None:
    # Given a file, some of Pillow's encoders overlook a write that a full disk cut short.
    Image.fromarray(pixels).save(encoded := io.BytesIO(), picture_format(path))
    save_bytes(path, encoded.getvalue())


@dataclass(frozen=True)
class Views:
    """The pictures that are for people to look at: a wall of round LEDs, and a photograph."""

    view: Path | None
    photo: Path | None
    exposure_s: Fraction
    readout_s: Fraction

    @classmethod
    def of(
        cls, view: Path | None, photo: Path | None, exposure: str | None, readout: str | None
    ) -> "Views":
        """Read and check the options, before anything slow is done."""
        for path in filter(None, (view, photo)):
            picture_format(path)
        if photo is None and (exposure, readout) != (None, None):
            option = "--readout" if exposure is None else "--exposure"
            raise InputError("is for a photograph", remedy="Add --photo FILE.", key=option)
        exposure_s = read_time(exposure, "--exposure") or _DEFAULT_EXPOSURE_S
        readout_s = read_time(readout, "--readout", Fraction(0))
        return cls(view, photo, exposure_s, _DEFAULT_READOUT_S if readout_s is None else readout_s)

    def save(self, result: Result) -> None:
        layout = result.panels.layout
        if self.view:
            save_picture(round_leds(to_srgb(result.light, result.white), layout), self.view)
        if self.photo:
            seen = Camera(float(self.exposure_s), float(self.readout_s)).photograph(result)
            save_picture(round_leds(to_srgb(seen, result.white), layout), self.photo)
            tell(
                f"At {show_exposure(self.exposure_s)} the photograph's darkest row is "
                f"{bar_depth(seen, result.light):.1%} darker than its brightest."
            )


@dataclass(frozen=True)
class OutputFiles:
    """The files in which to save a simulation's result. Any of them may be left out."""

    picture: Path | None = None
    light: Path | None = None
    vcd: Path | None = None
    views: Views | None = None

    def check(self, *inputs: Path | None) -> None:
        views = (self.views.view, self.views.photo) if self.views else ()
        check_outputs(self.picture, self.light, self.vcd, *views, inputs=inputs)
        if self.picture:
            picture_format(self.picture)

    def save(self, result: Result, recorded: Trace | None = None) -> None:
        """`recorded` has signals beside the pins, and takes the place of the result's trace."""
        if self.picture:
            save_picture(to_srgb(result.light, result.white), self.picture)
        if self.views:
            self.views.save(result)
        if self.light:
            np.save(encoded := io.BytesIO(), result.light)
            save_bytes(self.light, encoded.getvalue())
        if self.vcd:
            write_vcd(recorded or result.trace, self.vcd)
