"""Stand-ins for Yosys, nextpnr and the packers, for testing the flow around them in no time."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass
class FakeTools:
    rates_hz: tuple = (24e6,)
    margins: dict = field(default_factory=dict)  # By seed, for the last rate. None: no placement
    bitstream: bytes = b"bitstream"
    before: Callable[[str], None] = lambda tool: None
    routes_ps: dict = field(default_factory=dict)  # From each panel pin's register to its pad
    runs: list = field(default_factory=list)

    def __call__(self, tool, arguments, folder, progress):
        self.runs.append(tool)
        self.before(tool)
        if tool.startswith("nextpnr"):
            if (margin := self.margins.get(int(arguments[-1]), 1.5)) is None:
                return 1, ["ERROR: Unable to find legal placement for cell 'card.count'"]
            report = self._report(margin)
            (folder / "timing.json").write_text(json.dumps(report))
            (folder / "card.sdf").write_text(self._sdf())
        elif tool.endswith("pack"):
            (folder / arguments[-1]).write_bytes(self.bitstream)
        return 0, []

    def _sdf(self):
        return "".join(
            f"(INTERCONNECT clock/O {pin}/CLK (0:0:0))\n"
            f"(INTERCONNECT {pin}/O panel.{pin}.buf0/D_OUT_0 (0:0:{ps}))\n"
            for pin, ps in self.routes_ps.items()
        )

    def _report(self, margin):
        margins = [2] * (len(self.rates_hz) - 1) + [margin]
        fmax = {
            f"net{n}": {"constraint": hz / 1e6, "achieved": hz / 1e6 * margins[n]}
            for n, hz in enumerate(self.rates_hz)
        }
        path = [{"net": "card.count_SB_LUT4_O", "to": {"cell": "card.total_SB_DFF_Q"}}]
        return {
            "fmax": fmax,
            "critical_paths": [{"from": net, "to": net, "path": path} for net in fmax],
            "utilization": {"ICESTORM_LC": {"used": 99}, "ICESTORM_RAM": {"used": 2}},
        }
