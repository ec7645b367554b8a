"""`rxcard serve`."""

import json
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

from typer import Option

from rxcard.cli.options import AsJson, KeyFile, PanelsFile, WallFile, refuse_options
from rxcard.cli.terminal import print_table, progress, tell, warn
from rxcard.config.errors import InputError

PAGE_PORT = 8075


def serve(
    wall: WallFile,
    listen: Annotated[
        str, Option(metavar="ADDRESS", help="0.0.0.0 lets every machine in, with no password.")
    ] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="The web page's port.")] = PAGE_PORT,
    free_ports: Annotated[
        bool, Option("--free-ports", help="Take any free ports in place of the usual ones.")
    ] = False,
    as_json: AsJson = False,
    panels: PanelsFile = None,
    spare_ports: Annotated[
        bool, Option("--spare-ports", help="Also listen for protocols that the card lacks.")
    ] = False,
    flash: Annotated[
        Path | None,
        Option(metavar="FILE", help="Keep a universal card's flash here, to outlive a restart."),
    ] = None,
    key_file: KeyFile = None,
) -> None:
    """Run a simulated card for real senders, and show its wall on a web page."""
    from rxcard import api
    from rxcard.cli.served_flash import served_flash
    from rxcard.host.channels import uses_serial
    from rxcard.host.serve.card import LiveCard
    from rxcard.host.serve.listener import Listener
    from rxcard.host.serve.universal import LiveUniversalCard
    from rxcard.host.serve.web import PageServer
    from rxcard.sim.card.simulation import Simulation
    from rxcard.sim.mismatch import find_mismatches

    plan = api.plan(wall)
    uses_serial(plan, None)  # Refuses a card that has neither link.
    universal = plan.wall.is_universal
    only_universal = {} if universal else {"--flash": flash, "--key-file": key_file}
    refuse_options(only_universal, "needs a universal card", 'Set gateware = "universal".')
    other = api.panels_on(plan, panels)
    if not listen.strip():
        raise InputError("is empty", remedy="Give an address of this machine.", key="--listen")
    spare_ports |= free_ports  # Then they are in no other program's way.
    with (
        suppress(KeyboardInterrupt),
        Listener(
            plan.inputs, listen, free_ports=free_ports, spare_ports=spare_ports, universal=universal
        ) as listener,
        PageServer(listen, 0 if free_ports and port == PAGE_PORT else port) as page,
        ExitStack() as files,
    ):
        key, in_flash = served_flash(plan, flash, key_file, files) if universal else (b"", {})
        if plan.inputs.serial and "serial" not in listener.places:
            warn("This system has no pseudo-terminals, so the serial input is idle.")
        if plan.inputs.ethernet and "colorlight" in plan.inputs.ethernet.protocols:
            warn("Colorlight's protocol is not UDP. Try it with `rxcard sim --pcap`.")
        for name in plan.inputs.clocked_links:
            warn(f"Nothing feeds input.{name} here. Try that one with `rxcard sim`.")
        if not str(page.server_address[0]).startswith("127."):
            warn("Whoever can reach this machine can watch and drive the simulated card.")
        mismatches = find_mismatches(plan, other) if other else []
        warn(*mismatches)
        with progress() as doing:
            # A 100 Mbit link has a slower clock, which makes the simulation faster.
            simulation = Simulation(
                plan,
                compiled=True,
                optimized=True,
                gigabit=False,
                panels=other,
                progress=doing,
                **in_flash,
            )
            if universal:
                card = LiveUniversalCard(simulation, listener, key, api.plan)
            else:
                card = LiveCard(simulation, listener, mismatches)
        with page.showing(card):
            places = {"page": page.url, **listener.places}
            print(json.dumps(places)) if as_json else print_table(places.items())
            sys.stdout.flush()
            slower = 1 / card.view.state["speed"]
            pace = f"{slower:.0f} times slower than" if slower >= 1.5 else "about as fast as"
            tell(f"The card runs {pace} a real one. Ctrl-C ends it.")
            while True:
                card.step()
