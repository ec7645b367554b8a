"""The flash of the universal card that `rxcard serve` runs: a new one, or one from a file."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from rxcard import api
from rxcard.boards.flash.bitstream import stamp_in_flash
from rxcard.boards.records import LONGEST_NAME, stamped
from rxcard.cli.terminal import warn
from rxcard.config.errors import InputError
from rxcard.config.keys import owner_key
from rxcard.host.management.flash import in_use, saved_images
from rxcard.host.management.updating import planned_again
from rxcard.planner.capacity import flash_map
from rxcard.planner.plan import Plan
from rxcard.planner.universal.boot import first_flash
from rxcard.planner.universal.configuration import layout_of
from rxcard.planner.universal.management import NO_KEY, key_in
from rxcard.planner.universal.sources import packed_image
from rxcard.sim.card.flash_file import FlashFile
from rxcard.sim.card.universal import boot_warnings, empty_bitstream, new_flash

_DARK = "so the card is dark until `rxcard configure`."
_LEFT_ALONE = "Name another file, or a new one. This one was not changed."


def served_flash(
    plan: Plan, file: Path | None, key_file: Path | None, files: ExitStack
) -> tuple[bytes, dict[str, Any]]:
    """The key that is in the card's flash, and the options that give a simulation that flash."""
    board, places, key = api.board_of(plan), flash_map(plan.target), owner_key(key_file, warn)
    bitstream = stamped(empty_bitstream(board.device), plan, board)
    state = new_flash(plan.target, first_flash(places, bitstream, packed_image(plan), key))
    if file is None:
        return key, {"flash": state}
    kept = files.enter_context(FlashFile(file, state, partial(_check, plan)))
    contents = kept.state.contents
    if not kept.is_new:
        warn(*boot_warnings(board.device, contents, places.golden), *_wall_for_today(plan, kept))
    if (its_key := key_in(contents[places.key :])) not in (key, NO_KEY):
        warn("The flash has another key than yours. Commands need its file, with --key-file.")
    return its_key, {"flash": kept.state, "on_flash_write": kept.write}


def _check(plan: Plan, contents: bytes) -> None:
    """Refuse what no order could mend. An erased flash is that of a card loaded into its RAM."""
    places, board = flash_map(plan.target), plan.target.name[:LONGEST_NAME]
    if not contents.strip(b"\xff"):
        return
    stamp = stamp_in_flash(contents, places.golden) or stamp_in_flash(contents, 0)
    if stamp is None or stamp.layout is None:
        raise InputError("is not the flash of a universal card", remedy=_LEFT_ALONE)
    if stamp.board.casefold() != board.casefold():
        raise InputError(f"is the flash of a {stamp.board}, not a {board}", remedy=_LEFT_ALONE)
    if key_in(contents[places.key :]) == NO_KEY:
        raise InputError("is damaged where it holds the card's key", remedy=_LEFT_ALONE)


def _wall_for_today(plan: Plan, file: FlashFile) -> Iterator[str]:
    """Plan another release's wall again, as `update` would. Says how the card will start."""
    places, layout, contents = flash_map(plan.target), layout_of(plan.target), file.state.contents
    found = in_use(saved_images(lambda at, size: contents[at : at + size], places), layout)
    if found is None:
        yield f"The flash holds no whole wall, {_DARK}"
        return
    image = found.image
    if found.layout != layout:
        try:
            image = planned_again(image, layout, api.plan)
        except InputError as error:
            yield f"The flash's wall cannot be planned by this rxcard ({error.cause}), {_DARK}"
            return
        file.replace(places.slots[1 - found.slot], image)
        yield "The flash's wall is from another rxcard. It was planned again, in the other slot."
    if image != packed_image(plan):
        yield "The card starts with the wall that is saved in its flash, which is not this file's."
