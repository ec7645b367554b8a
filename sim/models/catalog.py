"""Picks the model of a panel's chip by its name."""

from collections.abc import Iterator
from typing import Any

from rxcard.sim.models.bcm.model import BcmModel
from rxcard.sim.models.chip_model import ChipModel
from rxcard.sim.models.gated.model import GatedModel
from rxcard.sim.models.my9366.model import My9366Model
from rxcard.sim.models.panel import Averaging, Flashes, FrameLight, Hardware, Observation
from rxcard.sim.models.spwm.model import SpwmModel
from rxcard.sim.models.tm512ac.model import Tm512acModel
from rxcard.sim.trace import Trace

MODELS: dict[str, type[ChipModel[Any]]] = {
    name: model
    for model in (SpwmModel, BcmModel, My9366Model, Tm512acModel, GatedModel)
    for name in model.parts
}


def observe(trace: Trace, hardware: Hardware, averaging: Averaging | None = None) -> Observation:
    """Run the panels through a trace, and return their light and the rules that were broken."""
    return _run(trace, hardware, averaging).observation()


def flashes(trace: Trace, hardware: Hardware, averaging: Averaging | None = None) -> Flashes:
    """When the light of `observe` is given off, for a rolling-shutter camera."""
    return _run(trace, hardware, averaging).flashes()


def frames(trace: Trace, hardware: Hardware, frame_ps: int) -> Iterator[FrameLight]:
    """The light of each whole frame, oldest first. `frame_ps` is as in `Averaging`."""
    return _run(trace, hardware, Averaging(1, frame_ps)).frames()


def _run(trace: Trace, hardware: Hardware, averaging: Averaging | None) -> ChipModel[Any]:
    return model_of(hardware.chip)(trace, hardware, averaging)


def model_of(chip: str) -> type[ChipModel[Any]]:
    if chip.upper() not in MODELS:
        raise ValueError(f"there is no model of the chip {chip!r}, only of {', '.join(MODELS)}")
    return MODELS[chip.upper()]
