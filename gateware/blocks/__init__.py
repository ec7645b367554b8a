"""The five blocks, and what they take as parameters. Each works alone, in any Amaranth design."""

from rxcard.config.gamma import curves, table
from rxcard.gateware.blocks.dual_edge_shifter import DualEdgeShifter
from rxcard.gateware.blocks.gamma_lut import GammaLut
from rxcard.gateware.blocks.le_width_encoder import LeWidthEncoder
from rxcard.gateware.blocks.open_circuit_sequencer import OpenCircuitSequencer
from rxcard.gateware.blocks.planned import for_plan
from rxcard.gateware.blocks.row_generator import RowGenerator
from rxcard.planner.driver.program import Edges, Instruction, Scan, Wait, Write

__all__ = [
    "DualEdgeShifter",
    "Edges",
    "GammaLut",
    "Instruction",
    "LeWidthEncoder",
    "OpenCircuitSequencer",
    "RowGenerator",
    "Scan",
    "Wait",
    "Write",
    "curves",
    "for_plan",
    "table",
]
