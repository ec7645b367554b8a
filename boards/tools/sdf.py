"""Reads how late each panel pin is, from the SDF file in which nextpnr lists its routed delays.

    clock buffer -route-> last register -clock to output-> an inverter, perhaps -route-> pad

nextpnr gives no delay to a pad's own driver, nor on ECP5 to the clock tree or to the register in a
pad. Where it gives a range, the slowest figure is taken for every pin.
"""

import re

_PS_PER_S = 1e12
_SLOWEST = r"\(\d+:\d+:(\d+)\)"
_ROUTE = re.compile(rf"\(INTERCONNECT (\S+) (\S+) {_SLOWEST}")
_CELL = re.compile(r"\(INSTANCE (\S+)\)\s+\(DELAY\s+\(ABSOLUTE((?:\s+\(IOPATH.*)+)")
_ARC = re.compile(rf"\(IOPATH (\S+) (\S+) {_SLOWEST}")
# `PanelPads` names each buffer after its pin. Amaranth adds a number to a name that is taken.
_PAD_INPUT = re.compile(r"panel\.(\w+)(?:\\\$\d+)?(?:\.buf)?\.buf0/(?:D_OUT_0|IOLDO|I)")


def pin_delays_s(sdf: str) -> dict[str, float]:
    """From the clock's buffer to the pad, for each panel pin that a register drives."""
    routes = {sink: (source, int(ps)) for source, sink, ps in _ROUTE.findall(sdf)}
    arcs = dict(_CELL.findall(sdf))

    def arrival_ps(sink: str) -> int | None:
        """When a cell's input changes. None if it never does."""
        if sink not in routes:
            return None
        source, route_ps = routes[sink]
        cell, _, output = source.rpartition("/")
        found = _ARC.findall(arcs.get(cell, ""))
        through = {start: int(ps) for start, end, ps in found if end == output}
        if clock := routes.get(f"{cell}/CLK"):
            return clock[1] + through.get("CLK", 0) + route_ps
        inputs = [(arrival_ps(f"{cell}/{start}"), ps) for start, ps in through.items()]
        return max((at + ps + route_ps for at, ps in inputs if at is not None), default=None)

    arrivals = {pad[1]: arrival_ps(sink) for sink in routes if (pad := _PAD_INPUT.fullmatch(sink))}
    return {pin: ps / _PS_PER_S for pin, ps in sorted(arrivals.items()) if ps is not None}
