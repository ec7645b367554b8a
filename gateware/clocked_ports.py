"""A design's members `video` and `spi`, which the boards and the simulator join to a source."""

from typing import Any

from amaranth import Value
from amaranth.lib import wiring

from rxcard.config.errors import InputError
from rxcard.gateware.design import Design
from rxcard.gateware.inputs.spi import SPI_DOMAIN, SPI_PINS
from rxcard.gateware.inputs.video import VIDEO_DOMAIN, video_signature
from rxcard.planner.plan import Plan


def clocked_ports(design: Design, plan: Plan | None) -> dict[str, Any]:
    """Those that the design has, by the name that a member shares with its clock domain."""
    found = {
        name: design.ports[name] for name in (VIDEO_DOMAIN, SPI_DOMAIN) if name in design.ports
    }
    for name, port in found.items():
        if plan is None:
            cause = "needs the plan of just one Card or PanelDriver in the design"
            raise InputError(cause, remedy="Give the member another name, and pads.", key=name)
        wanted = SPI_PINS if name == SPI_DOMAIN else video_signature(plan.video)
        widths = _widths(wanted.flip().create())
        if not hasattr(port, "signature") or _widths(port) != widths:
            pins = ", ".join(f"{pin} ({bits})" for pin, bits in widths.items())
            raise InputError(
                f"this member must have just these inputs, of so many bits: {pins}",
                remedy="Take its signature from the component that it feeds, or rename it.",
                key=name,
            )
    return found


def _widths(port: Any) -> dict[str, int | None]:
    """An output has none."""
    return {
        ".".join(map(str, path)): len(Value.cast(value)) if member.flow is wiring.In else None
        for path, member, value in port.signature.flatten(port)
    }
