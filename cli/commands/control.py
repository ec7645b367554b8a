"""`rxcard control`."""

from contextlib import closing
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rxcard.cli.options import AsJson, Destination, WallFile
from rxcard.cli.terminal import print_result, progress, warn
from rxcard.config.errors import InputError

if TYPE_CHECKING:
    from rxcard.host.controller import ControlClient
    from rxcard.planner.control import Message

_MANY_WRITES = 64
_SHOWN_ABOVE = ("blanking", "pattern", "black")


def _setting(metavar: str, about: str, *names: str) -> Any:
    return Option(*names, metavar=metavar or None, help=about, rich_help_panel="Settings")


def control(
    wall: WallFile,
    to: Destination = None,
    brightness: Annotated[
        str | None, _setting("SHARE", "Of the wall file's brightness, from 0 to 1; or R,G,B.")
    ] = None,
    gain: Annotated[
        str | None, _setting("VALUE", "The chips' current gain, up to the plan's; or R,G,B.")
    ] = None,
    gamma: Annotated[
        str | None, _setting("CURVE", "An exponent, cie1931, srgb, or a CSV file.")
    ] = None,
    register: Annotated[
        list[str] | None, _setting("NAME=VALUE", "A chip's field or register. Repeatable.")
    ] = None,
    blanking: Annotated[
        str | None, _setting("TIME", "At each change of row; at least the wall file's.")
    ] = None,
    pattern: Annotated[str | None, _setting("NAME", "A test pattern, or live.")] = None,
    black: Annotated[
        bool | None, _setting("", "Turn the picture off, or on again.", "--black/--no-black")
    ] = None,
    detect: Annotated[bool, _setting("", "Start open-circuit detection.", "--detect")] = False,
    settings: Annotated[
        list[str] | None,
        _setting("NAME=VALUE", "Any setting in `rxcard list registers`. Repeatable.", "--set"),
    ] = None,
    timeout: Annotated[
        float, Option(metavar="SECONDS", min=0.01, max=600, help="For each of three tries.")
    ] = 2,
    as_json: AsJson = False,
) -> None:
    """Change a running card's settings until it is reset, and read its counters."""
    from rxcard import api
    from rxcard.host import changes
    from rxcard.host.channels import open_channel, uses_serial
    from rxcard.host.controller import ControlClient
    from rxcard.host.ignored import read_ignored
    from rxcard.host.management.finding import destination

    plan = api.plan(wall)
    is_universal = plan.wall.is_universal
    ethernet = None if uses_serial(plan, to) else plan.inputs.ethernet
    if not plan.inputs.control:
        remedy = f"Turn it on, and {'configure the card' if is_universal else 'build'} again."
        raise InputError("is off", remedy=remedy, key="input.control", file=wall)
    writes = [
        *([] if brightness is None else changes.brightness(changes.parse_brightness(brightness))),
        *(changes.registers(plan, register or [], gain) if register or gain is not None else []),
        *([] if gamma is None else changes.gamma(plan, gamma, warn)),
        *([] if blanking is None else changes.blanking(plan, blanking)),
        *([] if pattern is None else changes.pattern(plan, pattern)),
        *([] if black is None else changes.black(black)),
        *(changes.detect(plan) if detect else []),
        *(message for text in settings or () for message in changes.setting(plan, text)),
    ]
    # Of two writes to one register, the later counts.
    writes = list({message[1:4]: message for message in writes}.values())
    to = destination(plan, to)
    with closing(open_channel(plan, to, ethernet.control_port if ethernet else None)) as channel:
        card = ControlClient(channel, timeout)
        if not (matches := card.runs(plan)):
            made, make = ("configured", "configure") if is_universal else ("built", "flash")
            cause = f"the card at {channel.name} was {made} from another wall file"
            if writes:
                remedy = f"Name that file, or {make} this one. Nothing was changed."
                raise InputError(cause, remedy=remedy, file=wall)
            warn(f"{cause[0].upper()}{cause[1:]}.")
        _write(card, writes)
        state = card.state(plan)
        # The sentences quote the wall file, so another card's counts would mislead.
        state["ignored"] = [each._asdict() for each in read_ignored(card, plan) if matches]
    print_result(state, _rows(state), as_json)


def _write(card: "ControlClient", writes: list["Message"]) -> None:
    """A gamma table is hundreds of messages, which take a while on a slow or simulated card."""
    if len(writes) < _MANY_WRITES:
        card.ask(writes)
        return
    with progress() as show:
        show("Writing to the card: 0%")
        card.ask(writes, lambda share: show(f"Writing to the card: {share:.0%}"))


def _rows(state: dict[str, Any]) -> list[tuple[str, str]]:
    from rxcard.config.units import show
    from rxcard.planner.register_map import COUNTERS, STATUS_FLAGS

    flags = [flag.replace("_", " ") for flag in ("black", *STATUS_FLAGS) if state[flag]]
    shares = state["brightness"][: 3 if len(set(state["brightness"])) > 1 else 1]
    return [
        ("Wall", f"{state['width']}x{state['height']}, identity {state['identity']}"),
        ("Showing", ", ".join([state["pattern"], *flags])),
        ("Brightness", ", ".join(f"{share:.1%}" for share in shares)),
        ("Blanking", show(state["blanking_s"], "s")),
        *((_title(r.key), f"{state[r.key]:,}") for r in COUNTERS if r.key in state),
        *(
            (_title(name), str(value))
            for name, value in state["settings"].items()
            if name not in _SHOWN_ABOVE
        ),
        *(("Ignored packets", f"{one['packets']:,}. {one['text']}") for one in state["ignored"]),
    ]


def _title(key: str) -> str:
    return "Dropped frames" if key == "dropped" else key.replace("_", " ").capitalize()
