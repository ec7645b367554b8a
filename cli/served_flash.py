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
from rxcard.planner.capacity import flash_map
from rxcard.planner.plan import Plan
from rxcard.planner.universal.boot import first_flash
from rxcard.planner.universal.configuration import layout_of
from rxcard.planner.universal.image import IMAGE_HEADER, image_bytes, is_whole
from rxcard.planner.universal.management import NO_KEY, key_in
from rxcard.planner.universal.sources import packed_image
from rxcard.sim.card.flash_file import FlashFile
from rxcard.sim.card.universal import boot_warnings, empty_bitstream, new_flash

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
        warn(*boot_warnings(board.device, contents, places.golden), *_news(plan, contents, key))
    return key_in(contents[places.key :]), {"flash": kept.state, "on_flash_write": kept.write}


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


def _news(plan: Plan, contents: bytes, key: bytes) -> Iterator[str]:
    """How the card will differ from a new one. It starts with the first slot that suits it."""
    places = flash_map(plan.target)
    if key_in(contents[places.key :]) not in (key, NO_KEY):
        yield "The flash has another key than yours. Commands need its file, with --key-file."
    slots = (contents[at : at + places.slot_bytes] for at in places.slots)
    images = (slot[: image_bytes(slot) or 0] for slot in slots)
    whole = [image for image in images if image and is_whole(image)]
    usable = [
        image for image in whole if IMAGE_HEADER.unpack_from(image)[2] == layout_of(plan.target)
    ]
    if not whole:
        yield "The flash holds no whole wall, so the card is dark until `rxcard configure`."
    elif not usable:
        yield "The flash's wall is another rxcard's, so the card is dark until `rxcard configure`."
    elif usable[0] != packed_image(plan):
        yield "The card starts with the wall that is saved in its flash, which is not this file's."
