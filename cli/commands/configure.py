"""`rxcard configure`."""

import json
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rxcard.cli.options import AsJson, CardChoice, KeyFile, Timeout, WallFile, refuse_options
from rxcard.cli.terminal import print_json, progress, stages, tell, warn
from rxcard.config.errors import RxcardError
from rxcard.config.writing import printable

if TYPE_CHECKING:
    from rxcard.planner.plan import Plan


def configure(
    wall: WallFile,
    to: CardChoice = None,
    save: Annotated[
        bool, Option("--save", help="Also keep it in the card's flash, over a power cut.")
    ] = False,
    watch: Annotated[
        bool, Option("--watch", help="Follow the file and those that it names, until Ctrl-C.")
    ] = False,
    keep_unreachable: Annotated[
        bool,
        Option(
            "--keep-unreachable",
            help="Keep the change even if the card's new address cannot be reached from here.",
        ),
    ] = False,
    read: Annotated[
        bool, Option("--read", help="Change nothing; write the card's wall to this new file.")
    ] = False,
    key_file: KeyFile = None,
    timeout: Timeout = None,
    as_json: AsJson = False,
) -> None:
    """Give a universal card this wall, over the network."""
    from rxcard import api
    from rxcard.host.management.configuring import configure_card, find_again
    from rxcard.host.management.watching import edits
    from rxcard.planner.universal.sources import packed_image

    if read:
        changing = {"--save": save, "--watch": watch, "--keep-unreachable": keep_unreachable}
        refuse_options(changing, "does not go with --read", "Give one.")
        done = api.read_back(wall, to, key_file=key_file, timeout=timeout, warn=warn)
        news = f"Wrote {', '.join(done['files'])}, from the card {done['card']['name']}."
        return print_json(done) if as_json else print(printable(news))

    def planned() -> tuple["Plan", bytes]:
        return (plan := api.universal_plan(wall)), packed_image(plan)

    def apply(plan: "Plan", image: bytes) -> None:
        with progress() as show:
            told = {"stages": stages(show), "progress": show, "warn": warn}
            card = configure_card(
                client, plan, image, save=save, keep_unreachable=keep_unreachable, **told
            )
        if as_json:  # While watching, a line for each edit.
            print(json.dumps({"card": card.summary(), "saved": save}, indent=None if watch else 2))
        else:
            lasting = ", and has saved it" if save else " until power-off"
            print(printable(f"The card {card} runs {wall}{lasting}."))
        sys.stdout.flush()
        warn(*plan.warnings)  # They can be slow to find, and the light should not wait.

    changes = edits(wall)
    if watch:
        next(changes)  # Before the files are read, so that no edit is missed.
    plan, image = planned()
    with api.connected(plan, to, key_file, timeout, warn) as client:
        apply(plan, image)
        if not watch:
            return None
        with suppress(KeyboardInterrupt):
            tell(f"Watching {wall}. Ctrl-C ends it.")
            for _ in changes:
                try:  # The file may be half written, and the card may have been switched off.
                    plan, image = planned()
                    find_again(client)
                    apply(plan, image)
                except (RxcardError, OSError) as error:
                    tell(f"Error: {error}")
    return None
