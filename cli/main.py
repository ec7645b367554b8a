"""The `rxcard` command."""

import os
import signal
import sys
import warnings
from copy import copy
from importlib import metadata
from typing import Annotated, Any

from typer import Exit, Option, Typer
from typer.core import TyperCommand, TyperOption

from rxcard.cli.commands import (
    backup,
    build,
    configure,
    control,
    decode,
    demo,
    discover,
    flash,
    identify,
    import_,
    init,
    list_,
    locate,
    plan,
    restore,
    schema,
    send,
    serve,
    sim,
    update,
    verilog,
)
from rxcard.cli.terminal import tell
from rxcard.config.errors import InputError, RxcardError


class _StrictCommand(TyperCommand):
    """Refuses two values for an option that takes one. Typer would keep the last in silence."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        # A trial parse, in which every option may repeat, finds all the values.
        trial = copy(self)
        trial.params = [copy(parameter) for parameter in self.params]
        singles = [p for p in trial.params if isinstance(p, TyperOption) and not p.multiple]
        for option in singles:
            option.multiple = True
        given = trial.make_parser(ctx).parse_args(list(args))[0]
        for option in () if "help" in given else singles:
            if isinstance(values := given.get(option.name or ""), list):
                _check_agreement(option, list(dict.fromkeys(values)))
        return super().parse_args(ctx, args)


def _check_agreement(option: TyperOption, values: list[Any]) -> None:
    if len(values) < 2:
        return
    name, remedy = option.opts[0], "Give only one."
    if option.is_flag:
        cause = f"{name} and {option.secondary_opts[0]} contradict each other"
        raise InputError(cause, remedy=remedy)
    from rxcard.config.section import quote

    cause = f"is given more than once, as {quote(values[0])} and {quote(values[1])}"
    raise InputError(cause, remedy=remedy, key=name)


app = Typer(
    name="rxcard",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)

_COMMANDS = {
    "Describe a wall": {
        "demo": demo.demo,
        "init": init.init,
        "import": import_.import_,
        "list": list_.list_,
        "schema": schema.schema,
    },
    "Make the card": {
        "plan": plan.plan,
        "locate": locate.locate,
        "sim": sim.sim,
        "build": build.build,
        "verilog": verilog.verilog,
    },
    "Set up a universal card": {
        "discover": discover.discover,
        "configure": configure.configure,
        "update": update.update,
    },
    "Feed and control a card": {
        "send": send.send,
        "control": control.control,
        "serve": serve.serve,
    },
    "Find out about a panel": {"identify": identify.identify, "decode": decode.decode},
    "Program a board": {"flash": flash.flash, "backup": backup.backup, "restore": restore.restore},
}
for panel, commands in _COMMANDS.items():
    for name, function in commands.items():
        app.command(name, cls=_StrictCommand, rich_help_panel=panel)(function)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"rxcard {metadata.version('rxcard')}")
        raise Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Plan, simulate, build and flash the gateware of an LED wall's receiving card."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: 1 for a violation or a failed tool, 2 for bad input."""
    # Starting the BLAS threads takes longer than most plans do.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Unwinding removes partial files and ends the tools that are running.
    endings = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]
    previous = {
        number: signal.signal(number, lambda number, _: sys.exit(128 + number))
        for number in endings
        if signal.getsignal(number) != signal.SIG_IGN  # As under nohup.
    }
    try:
        app(arguments, prog_name="rxcard")
    except RxcardError as error:
        tell(f"Error: {error}")
        # Amaranth would go on to warn of each part of a design that the error cut short.
        warnings.filterwarnings("ignore", ".* created but never used")
        sys.exit(error.exit_status)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        tell(f"Error: {place}{error.strerror or error}")
        sys.exit(1)
    except MemoryError:
        tell("Error: out of memory")
        sys.exit(1)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
