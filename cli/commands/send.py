"""`rxcard send`."""

import time
from contextlib import closing
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rxcard.cli.options import AsJson, Destination, WallFile
from rxcard.cli.terminal import print_json, warn
from rxcard.config.errors import InputError
from rxcard.config.files import whole_file


def send(
    wall: WallFile,
    source: Annotated[
        Path, Argument(help="A picture, an animation, or - for raw RGB on standard input.")
    ],
    to: Destination = None,
    protocol: Annotated[
        str | None, Option(metavar="NAME", help="The default is the first that the link lists.")
    ] = None,
    fps: Annotated[
        str | None,
        Option(metavar="RATE", help="The default is an animation's own, or the wall's highest."),
    ] = None,
    loop: Annotated[bool, Option("--loop", help="Repeat the file until Ctrl-C.")] = False,
    record: Annotated[
        Path | None, Option(help="Send nothing; save the bytes for `rxcard sim --serial`.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Stream a picture, an animation or raw video to a card."""
    from rxcard import api
    from rxcard.config.inputs import UDP_PORTS
    from rxcard.host.channels import open_channel
    from rxcard.host.management.finding import destination
    from rxcard.host.sending import Encoder, choose_protocol, frames_to_send, paced, stream
    from rxcard.host.spidev import SpiChannel

    plan = api.plan(wall)
    if record and (to or loop):
        raise InputError("goes with neither --to nor --loop", key="--record")
    chosen = choose_protocol(plan, to, protocol, recording=bool(record))
    encoder = Encoder(plan.inputs, chosen)
    timed = frames_to_send(plan, source, chosen, encoder.pixel_bytes, fps, loop, warn)

    began = time.monotonic()
    if record:
        if record.exists() and any(p.exists() and record.samefile(p) for p in (wall, source)):
            raise InputError("is also an input", remedy="Name another file.", file=record)
        with whole_file(record) as partial, partial.open("wb") as file:
            place, count = str(record), stream((frame for frame, _ in timed), encoder, file.write)
    else:
        to = destination(plan, to, port := UDP_PORTS.get(chosen))
        link = SpiChannel(to, plan.spi) if chosen == "spi" else open_channel(plan, to, port)
        with closing(link) as channel:
            place, count = channel.name, stream(paced(timed), encoder, channel.send)
    if as_json:
        seconds = time.monotonic() - began
        print_json({"to": place, "protocol": chosen, "frames": count, "seconds": seconds})
    else:
        print(f"Sent {count} {chosen} frame{'s' * (count != 1)} to {place}.")
