"""The card, its panel driver or one of its blocks, as a Verilog file and its constraints."""

from dataclasses import dataclass
from fractions import Fraction
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Self

from amaranth import ClockDomain
from amaranth.hdl import Fragment

from rxcard.boards.verilog.constraints import destination_of, dialect_of, write_constraints
from rxcard.boards.verilog.header import header
from rxcard.boards.verilog.modules import write_modules
from rxcard.boards.verilog.names import check_module_name
from rxcard.config.errors import InputError, suggest
from rxcard.config.progress import Progress, silent
from rxcard.config.section import fold, quote
from rxcard.gateware.blocks.dual_edge_shifter import DualEdgeShifter
from rxcard.gateware.blocks.gamma_lut import GammaLut
from rxcard.gateware.blocks.le_width_encoder import LeWidthEncoder
from rxcard.gateware.blocks.open_circuit_sequencer import OpenCircuitSequencer
from rxcard.gateware.blocks.row_generator import RowGenerator
from rxcard.gateware.card_base import BaseCard
from rxcard.gateware.crossings import find_crossings
from rxcard.gateware.design import components_in
from rxcard.gateware.portable import FlatPort, PortableCard, block_ports, clocks_hz
from rxcard.planner.plan import Plan

# Amaranth keeps its netlist private. It is the same throughout 0.5, to which rxcard is pinned.
_ir: Any = import_module("amaranth.hdl._ir")

BLOCKS = {
    "le_width_encoder": LeWidthEncoder,
    "dual_edge_shifter": DualEdgeShifter,
    "row_generator": RowGenerator,
    "gamma_lut": GammaLut,
    "open_circuit_sequencer": OpenCircuitSequencer,
}
_DRIVER = "panel_driver"
_WITH_SPRAM = SimpleNamespace(device="iCE40UP5K")
"""All that `SinglePortRam` asks of a platform."""


@dataclass(frozen=True)
class ExportedPart:
    """What is to be exported, elaborated. `subject` is "card", "panel_driver" or a block's name."""

    subject: str
    fragment: Any
    ports: list[FlatPort]
    clocks_hz: dict[str, Fraction]

    @classmethod
    def of(cls, plan: Plan, block: str | None = None, spram: bool = False) -> Self:
        name = None if block is None else _block_name(block)
        if spram:
            _check_spram(plan, name)
        # A universal card's own blocks are set up for no wall.
        driver_only = name == _DRIVER or (name is not None and plan.wall.is_universal)
        card = PortableCard(plan, driver_only=driver_only)
        fragment = Fragment.get(card, _WITH_SPRAM if spram else None)
        if name in (None, _DRIVER):
            subject = "card" if isinstance(card.card, BaseCard) else _DRIVER
            return cls(subject, fragment, card.flat_ports, card.clocks_hz)
        component, domain = find_block(fragment, name)[1], ClockDomain("sync")
        alone: Any = Fragment.get(component, None)
        alone.add_domains(domain)
        return cls(name, alone, block_ports(component, domain), clocks_hz(plan))

    def prepared(self) -> Any:
        """As Amaranth's back ends take it."""
        ways = {True: _ir.PortDirection.Input, False: _ir.PortDirection.Output}
        return self.fragment.prepare({p.name: (p.value, ways[p.is_input]) for p in self.ports})


def export(
    plan: Plan,
    block: str | None = None,
    progress: Progress = silent,
    *,
    module: str | None = None,
    spram: bool = False,
    constraints: Path | None = None,
) -> tuple[str, str]:
    """The Verilog, and the text for the file `constraints`, whose suffix chooses the dialect.

    Unless it is named, the module is `rxcard`, or has the name of its block.
    """
    dialect = dialect_of(constraints) if constraints else "sdc"
    part = ExportedPart.of(plan, block, spram)
    ports = [port.name for port in part.ports]
    if module is None:
        module = "rxcard" if block is None else part.subject
    check_module_name(module, ports)

    progress("Writing Verilog")
    design = part.prepared()
    has_clocks = sum(port.path[0] == "clock" for port in part.ports) > 1
    crossings = find_crossings(design) if has_clocks else []
    ends = [path for each in crossings for path in (*each.sources, destination_of(each))]
    written = write_modules(_ir.build_netlist(design), module, ports, ends)
    comment = header(plan, part.subject, part.ports, part.clocks_hz, spram=spram)
    timing = write_constraints(dialect, part.ports, part.clocks_hz, crossings, written.landmarks)
    return f"{comment}\n{written.text}", timing


def find_block(card: Fragment, wanted: str) -> tuple[str, Any]:
    """One of the five blocks, as an elaborated card has it set up."""
    name = _block_name(wanted)
    for component in components_in(card):
        if isinstance(component, BLOCKS[name]):
            return name, component
    remedy = "A wall of DP3252 panels with [detect] has all five."
    raise InputError(f"this wall's card has no {name}", remedy=remedy, key="--block")


def _block_name(wanted: str) -> str:
    names = [*BLOCKS, _DRIVER]
    name = next((name for name in names if fold(name) == fold(wanted)), None)
    if name is None:
        remedy = suggest(wanted, (name.replace("_", "-") for name in names))
        raise InputError(f"{quote(wanted)} is not a block", remedy=remedy, key="--block")
    return name


def _check_spram(plan: Plan, block: str | None) -> None:
    kind = plan.store.kind
    if block or kind == "none":
        cause, remedy = f"the {block or _DRIVER} has no frame store", "Leave it out."
    elif kind != "spram":
        cause = f"this wall's frames are kept in {'SDRAM' if kind == 'sdram' else 'block RAM'}"
        remedy = "Leave it out. Only an iCE40 UltraPlus has SPRAM, and the frames must fit it."
    else:
        return
    raise InputError(cause, remedy=remedy, key="--spram")
