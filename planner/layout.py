"""Where a wall's panels hang, and the connectors that drive them."""

from dataclasses import replace

from rxcard.config.chips.chip import Chip
from rxcard.config.layout.placement import Layout, lay_out
from rxcard.config.layout.wiring import resolve_wiring
from rxcard.config.wall import Wall
from rxcard.planner.target import Target


def lay_out_wall(wall: Wall, chip: Chip, target: Target) -> Layout:
    panel = wall.panel
    wiring = resolve_wiring(
        panel.wiring if "wiring" in panel.model_fields_set else None,
        width=panel.width,
        height=panel.height,
        scan=panel.scan if chip.scan else None,
        lanes=panel.lanes,
        outputs_per_chip=chip.outputs_per_chip,
        folder=wall.folder,
    )
    layout = lay_out(
        wiring,
        grid=wall.wall,
        chains=wall.chain,
        canvas=wall.canvas,
        color_order=panel.color_order,
        connectors=target.connectors,
    )
    if not wall.is_universal:
        return layout
    # Its lanes are filled in the order of the board's connectors.
    chains = sorted(layout.chains, key=lambda chain: target.connectors.index(chain.connector))
    return replace(layout, chains=tuple(chains))
