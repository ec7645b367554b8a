"""A top-level design, as the simulator and the boards take it: a card, or a user's design.

A user's design is a component that holds a `Card` or a `PanelDriver` anywhere inside it. Its ports
are joined by name: first its own members, and then those of the card that it leaves unconnected.
"""

import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from types import ModuleType
from typing import Any, Self, cast

from amaranth import ClockSignal, Elaboratable, Instance, Signal, Value
from amaranth.hdl import Fragment
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.errors import InputError, RxcardError, in_file, suggest
from rxcard.config.files import file_and_name
from rxcard.config.reading.text import read_text
from rxcard.config.section import quote
from rxcard.config.units import parse_quantity, show
from rxcard.gateware.card import Card
from rxcard.gateware.card_base import BaseCard
from rxcard.gateware.connector import pins_by_name
from rxcard.gateware.display import BaseDisplay
from rxcard.gateware.inputs.uart import UART_PINS
from rxcard.gateware.panel_driver import PanelDriver
from rxcard.gateware.universal_card import UniversalCard
from rxcard.planner.plan import Plan

KNOWN_PORTS = (
    *("pins", "button", "heartbeat", "serial", "spi", "video", "rgmii", "sdram", "phase_step"),
    *("write", "detect", "detecting", "underrun", "frame_start", "shown", "dropped"),
)
"""The members that mean what those of `Card` do. Any other is one of a design's extra pins."""

_PLAIN_MEMBERS = {
    **dict.fromkeys(("button", "detect"), In(1)),
    **dict.fromkeys(("heartbeat", "detecting", "underrun", "frame_start"), Out(1)),
    "serial": Out(UART_PINS),
}
"""Those whose signature is the same on every wall, and so is known even without a card."""
_PORT_DOMAINS = {"spi": "spi", "video": "video", "rgmii": "rgmii", "sdram": "memory"}
"""The clock domain that comes with each of those ports."""
_LARGEST_FILE = 1 << 20
_CLOCK_RATES_HZ = (1_000, 10**9)


class Design:
    """A component, elaborated for a platform, or for the simulator without one.

    Whatever would fail later, and less clearly, is refused here. `plan` is what it was made from.

    card: the one `Card` or `PanelDriver` that it is or holds, if there is just one.
    domain: that of the card, and so of the panel's pins.
    ports: those of `KNOWN_PORTS` that the board or the bench is to join.
    extra: its other members, each with its direction, by names such as "leds" or "uart.tx".
    clocks_hz, pads: its attributes `clocks` and `pads`, which give its own clock domains their
        rates, and its extra pins and clocks their places.
    """

    def __init__(self, top: Any, platform: object = None, plan: Plan | None = None) -> None:
        self.fragment: Any = Fragment.get(top, platform)
        found = {id(part): part for part in components_in(self.fragment)}.values()
        cards = [part for part in found if isinstance(part, BaseCard | PanelDriver)]
        self.card = cards[0] if len(cards) == 1 else None

        own = {name: getattr(top, name) for name in _members(top)}
        self.ports: dict[str, Any] = {name: own[name] for name in KNOWN_PORTS if name in own}
        if self.card and self.card is not top:
            self.ports = self._unconnected(self.card) | self.ports
        if isinstance(self.card, UniversalCard):
            self.ports["flash"] = self.card.flash
        if "pins" not in self.ports:
            cause = (
                f"holds {len(cards)} cards or drivers" if cards else "holds no Card or PanelDriver"
            )
            first = "Connect the one that drives the panels to" if cards else "Add one, or drive"
            remedy = f"{first} a member `pins` of the design's own."
            raise InputError(f"the design {cause}, and has no `pins`", remedy=remedy)
        self.domain = _card_domain(self.fragment) if self.card else "sync"
        self.extra: dict[str, tuple[wiring.Flow, Value]] = {
            ".".join(map(str, path)): (member.flow, Value.cast(value))
            for path, member, value in (top.signature.flatten(top) if own else ())
            if path[0] not in KNOWN_PORTS and top is not self.card
        }
        self.clocks_hz = {name: _rate(name, rate) for name, rate in _table(top, "clocks").items()}
        self.pads: dict[str, Any] = _table(top, "pads")
        if self.card is not top:
            _check_members(top, self.card)
        if plan:
            self._check_against(plan)
        self._check_domains()
        if platform is None:
            self._check_simulates()

    @property
    def pins(self) -> dict[str, Signal]:
        """The panel's pins, by names such as "oe" and "j1_r1"."""
        return pins_by_name(self.ports["pins"])

    @property
    def own_domains(self) -> list[str]:
        """The clock domains that the design declares for itself, as it would around a PLL."""
        return [name for each in fragments_in(self.fragment) for name in each.domains]

    def _check_against(self, plan: Plan) -> None:
        is_universal = isinstance(self.card, UniversalCard)
        if self.card and not is_universal and cast(Card, self.card).plan.wall != plan.wall:
            cause = f"the design's {type(self.card).__name__} was made for another wall"
            raise InputError(cause, remedy="Give it the plan that the design is given.")
        if (rate_hz := self.clocks_hz.get(self.domain, plan.core_hz)) != plan.core_hz:
            raise InputError(
                f"is {show(rate_hz, 'Hz')}, and the card in that domain was planned for "
                f"{show(plan.core_hz, 'Hz')}",
                remedy="Give `plan.core_hz`, or set timing.core_clock in the wall file.",
                key=f"clocks.{self.domain}",
            )
        unknown = [name for name in self.pins if name not in plan.pins]
        if unknown and not is_universal:
            on_connectors = [name for name in plan.pins if name.endswith(f"_{unknown[0]}")]
            remedy = suggest(next(iter(on_connectors), unknown[0]), plan.pins)
            raise InputError(f"this wall has no pin {quote(unknown[0])}", remedy=remedy, key="pins")

    def _check_domains(self) -> None:
        """Refuse logic in a domain that nothing would give a clock."""
        with_ports = [domain for port, domain in _PORT_DOMAINS.items() if port in self.ports]
        known = {"comb", "sync", *with_ports, *self.clocks_hz, *self.own_domains}
        for fragment in fragments_in(self.fragment):
            if missing := sorted(fragment.statements.keys() - known):
                raise InputError(
                    f"the design uses the domain {quote(missing[0])}, which has no clock",
                    remedy=f'Give it a rate, as in clocks = {{"{missing[0]}": "50 MHz"}}.',
                )

    def _check_simulates(self) -> None:
        """Refuse what only an FPGA can run."""
        remedy = "Add it only where `platform` is not None"
        driven = list(_driven_in(self.fragment))
        by_name = {cast(Any, signal).domain for signal in driven if isinstance(signal, ClockSignal)}
        for fragment in fragments_in(self.fragment):
            if isinstance(fragment, Instance):
                cause = (
                    f"the design has a cell {cast(Any, fragment).type}, which cannot be simulated"
                )
                raise InputError(cause, remedy=f"{remedy}.")
            for name, domain in fragment.domains.items():
                if name not in by_name and not any(domain.clk is signal for signal in driven):
                    raise InputError(
                        f"the design declares the domain {quote(name)}, and drives no clock for it",
                        remedy=f"{remedy}, and give its rate in `clocks`.",
                    )

    def _unconnected(self, card: BaseCard | PanelDriver) -> dict[str, Any]:
        """The card's members, but for those that have an input which the design drives."""
        driven = {id(signal) for signal in _driven_in(self.fragment)}
        taken = {
            path[0]
            for path, member, value in card.signature.flatten(card)
            if member.flow is wiring.In and id(Value.cast(value)) in driven
        }
        names = [name for name in _members(card) if name in KNOWN_PORTS and name not in taken]
        return {name: getattr(card, name) for name in names}


def _card_domain(fragment: Any) -> str:
    """The domain that `sync` has become for a card. All of its display is in that one."""
    for each in fragments_in(fragment):
        if any(isinstance(origin, BaseDisplay) for origin in each.origins or ()):
            domains = (name for part in fragments_in(each) for name in part.statements)
            return next(name for name in domains if name != "comb")
    return "sync"


def _check_members(top: Any, card: BaseCard | PanelDriver | None) -> None:
    """Refuse a member that has the name of one of a card's, and another form."""
    usual = dict(_PLAIN_MEMBERS) | (dict(card.signature.members) if card else {})
    for name in (name for name in _members(top) if name in KNOWN_PORTS):
        found = _wires(top.signature.members[name])
        if name == "pins":
            is_right = all(len(path) == 1 and rest == [Out, 1] for path, *rest in found)
        else:
            is_right = name not in usual or found == _wires(usual[name])
        if not is_right:
            raise InputError(
                "has the name of a member of Card, and not its signature",
                remedy="Give it that signature, or another name.",
                key=f"the member `{name}`",
            )


def _wires(member: wiring.Member) -> set[tuple[Any, ...]]:
    """The path, the direction and the width of each port in a member."""
    signature = wiring.Signature({"member": member})
    ports = signature.flatten(signature.create())
    return {(path[1:], cast(Any, port).flow, len(Value.cast(value))) for path, port, value in ports}


def fragments_in(fragment: Any) -> Iterator[Any]:
    """An elaborated module, and all those below it."""
    yield fragment
    for child, *_ in fragment.subfragments:
        yield from fragments_in(child)


def components_in(fragment: Any) -> Iterator[object]:
    """All that an elaborated module and those below it were made from."""
    for each in fragments_in(fragment):
        yield from each.origins or ()


def _driven_in(fragment: Any) -> Iterator[Value]:
    for each in fragments_in(fragment):
        for statements in each.statements.values():
            yield from statements._lhs_signals()


def _members(component: Any) -> list[str]:
    return list(component.signature.members) if hasattr(component, "signature") else []


def _table(top: Any, name: str) -> dict[str, Any]:
    table = {} if name in _members(top) else getattr(top, name, {})
    if not isinstance(table, Mapping) or not all(isinstance(key, str) for key in table):
        raise InputError("must be a dictionary whose keys are names", key=name)
    return dict(table)


def _rate(name: str, rate: object) -> Fraction:
    key, (slowest, fastest) = f"clocks.{name}", _CLOCK_RATES_HZ
    if name in ("sync", "comb", "memory", "rgmii"):
        raise InputError("is not the design's to set", remedy="The plan gives that one.", key=key)
    try:
        rate_hz = rate if isinstance(rate, Fraction) else parse_quantity(rate, "Hz")
    except ValueError as error:
        raise InputError(str(error).rstrip("."), key=key) from None
    if not slowest <= rate_hz <= fastest:
        raise InputError("must be from 1 kHz to 1 GHz", remedy='Write it like "50 MHz".', key=key)
    return rate_hz


@dataclass(frozen=True)
class DesignSource:
    """Where a user's design comes from. Each simulation and each build makes it anew."""

    make: Callable[[Plan], Any]
    name: str
    file: Path | None = None

    @classmethod
    def of(cls, design: Any) -> Self:
        """From a class or a function that takes the plan, or from "FILE.py" or "FILE.py:NAME"."""
        if isinstance(design, Elaboratable):
            raise InputError(
                "the design has been made already",
                remedy="Give its class, or a function that makes it from the plan.",
            )
        if callable(design):
            return cls(design, getattr(design, "__name__", "design").strip("<>"))
        path, name = file_and_name(str(design))
        with _blaming(path):
            make = _pick(_run_file(path), name)
        return cls(make, f"{path.stem}-{name}" if name else path.stem, path)

    def top(self, plan: Plan) -> Any:
        with self.blamed():
            top = self.make(plan)
            if not isinstance(top, Elaboratable):
                raise InputError(f"{self.name} made no component, but this: {quote(top)}")
        return top

    def blamed(self) -> Any:
        """A context in which a mistake in the design's file is told as bad input."""
        return _blaming(self.file)


THE_CARD = DesignSource(Card, "card")
"""What is simulated and built where the user gives no design."""


@contextmanager
def _blaming(file: Path | None) -> Iterator[None]:
    """Name the line of `file` that raised. A design given in Python keeps its traceback."""
    with in_file(file):
        try:
            yield
        except (Exception, SystemExit) as error:
            if file is None or isinstance(error, RxcardError):
                raise
            steps = traceback.extract_tb(error.__traceback__)
            lines = [step.lineno for step in steps if step.filename == str(file)]
            cause = str(error)
            if isinstance(error, SyntaxError) and error.filename == str(file):
                lines, cause = [error.lineno], error.msg
            place = f"line {lines[-1]}" if lines and lines[-1] else ""
            raise InputError(f"{type(error).__name__}: {cause}".rstrip(". :"), key=place) from error


def _run_file(path: Path) -> ModuleType:
    """Run a file as Python runs a script, so that it can import its neighbors, but not as main."""
    code = compile(read_text(path, _LARGEST_FILE), str(path), "exec")
    module = sys.modules["rxcard_design"] = ModuleType("rxcard_design")
    module.__file__ = str(path)
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    exec(code, vars(module))
    return module


def _pick(module: ModuleType, name: str) -> Callable[[Plan], Any]:
    """What has the given name, or else `Top`, or else the file's only component."""
    members = vars(module)
    classes = [
        key
        for key, value in members.items()
        if isinstance(value, type)
        and issubclass(value, Elaboratable)
        and value.__module__ == module.__name__
    ]
    name = name or (classes[0] if len(classes) == 1 and "Top" not in members else "Top")
    if not callable(members.get(name)):
        remedy = f"{suggest(name, classes)} " * bool(classes) + "Name it as FILE.py:NAME."
        raise InputError(f"has no class or function {quote(name)}", remedy=remedy)
    return members[name]
