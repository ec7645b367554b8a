"""New gateware for a card, and its saved wall planned again for that.

Only the primary image is written. Meanwhile the card would start its golden image, which takes the
same orders, so an update that was cut short can be run again.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from rxcard.config.errors import InputError, ToolError
from rxcard.config.progress import Progress, silent
from rxcard.host.management.client import ManagementClient, despite_restarts
from rxcard.host.management.configuring import check_board
from rxcard.host.management.flash import (
    UNCHANGED,
    CardFlash,
    SavedImage,
    Stages,
    first_of_layout,
    in_use,
    unseen,
)
from rxcard.planner.capacity import flash_map
from rxcard.planner.plan import Plan
from rxcard.planner.universal.boot import PREAMBLE, has_golden_image, has_preamble
from rxcard.planner.universal.configuration import layout_of
from rxcard.planner.universal.image import ConfigurationImage
from rxcard.planner.universal.sources import WallFiles, packed_image

_UNFINISHED = "The update is unfinished: run it again. Until then the golden image may start."


class NewGateware(NamedTuple):
    """A bitstream that is known to be a universal card's, for the plan's board."""

    bitstream: bytes
    layout: int
    version: str


class Updated(NamedTuple):
    """What an update did."""

    changed: bool
    """False if the flash had this bitstream already."""
    saved: bool
    """Whether a wall was saved for the new gateware."""


def flash_to_update(client: ManagementClient, plan: Plan, stages: Stages = unseen) -> CardFlash:
    """Refuses a card that is another board, or has no key or no golden image."""
    check_board(status := client.hello(), plan)
    flash = CardFlash(client, flash_map(plan.target), stages)
    if not has_golden_image(flash.read, flash.places):
        raise InputError(
            f"the card {status} has no golden image to start if the update is cut short",
            remedy=f"`rxcard flash --persist --unprotect` writes one. {UNCHANGED}",
        )
    return flash


def update_card(
    client: ManagementClient,
    plan: Plan,
    new: NewGateware,
    plan_file: Callable[[Path], Plan],
    *,
    save: bool = False,
    stages: Stages = unseen,
    warn: Progress = silent,
) -> Updated:
    """Every refusal comes before the first write.

    With `save`, the new gateware gets the plan's wall, and not the one that the card has saved.
    """
    places = flash_map(plan.target)
    if len(new.bitstream) > places.slots[0]:
        cause = f"the bitstream has {len(new.bitstream):,} bytes, and room for {places.slots[0]:,}"
        raise InputError(cause, remedy=UNCHANGED)
    if not has_preamble(new.bitstream):
        raise InputError("the bitstream is not one that an ECP5 can start", remedy=UNCHANGED)
    if save:
        _check_can_plan_for(new, plan)
    has_begun = False

    def job() -> Updated:
        nonlocal has_begun
        flash = flash_to_update(client, plan, stages)
        spared = in_use(saved := flash.saved(), client.status.layout, new.layout)
        image = packed_image(plan) if save else _carried_over(spared, saved, new, plan, plan_file)
        has_begun = True
        if image:
            flash.save(image, spared)
        return Updated(flash.write_primary(new.bitstream, PREAMBLE), bool(image))

    try:
        return despite_restarts(job)
    except ToolError as error:
        error.remedy += f" {_UNFINISHED if has_begun else UNCHANGED}"
        raise
    except (KeyboardInterrupt, SystemExit):
        if has_begun:
            warn(_UNFINISHED)
        raise


def _check_can_plan_for(new: NewGateware, plan: Plan) -> None:
    if new.layout != layout_of(plan.target):
        raise InputError(
            f"this rxcard cannot plan a wall for gateware from rxcard {new.version}",
            remedy=f"Update the card with that version, or leave out --bitstream. {UNCHANGED}",
        )


def _carried_over(
    old: SavedImage | None,
    saved: Sequence[SavedImage],
    new: NewGateware,
    plan: Plan,
    plan_file: Callable[[Path], Plan],
) -> bytes | None:
    """The old wall's image in the new layout, unless the card needs none."""
    if old is None or old.layout == new.layout:
        return None
    before, other = ConfigurationImage.unpack(old.image), first_of_layout(saved, new.layout)
    # Going back to earlier gateware, for which the same wall is still saved.
    is_kept = other and ConfigurationImage.unpack(other.image).sources == before.sources
    if is_kept and new.layout != layout_of(plan.target):
        return None
    _check_can_plan_for(new, plan)
    try:
        return planned_again(old.image, new.layout, plan_file)
    except InputError as error:
        cause = ": ".join(filter(None, [error.key, error.cause]))
        raise InputError(
            f"the wall that is saved in the card cannot be planned for the new gateware: {cause}",
            remedy=f"Add --save, which saves this wall file in its place. {UNCHANGED}",
        ) from error


def planned_again(image: bytes, layout: int, plan_file: Callable[[Path], Plan]) -> bytes:
    """The same wall for this rxcard's gateware, from the files that its image carries."""
    files = WallFiles.of_image(ConfigurationImage.unpack(image))
    with TemporaryDirectory() as folder:
        again = plan_file(files.write_alone(Path(folder)))
        if not again.wall.is_universal or layout_of(again.target) != layout:
            raise InputError(f"it is for a {again.wall.gateware} {again.target.name}")
        return packed_image(again)
