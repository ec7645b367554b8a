"""The limits that a user may set in place of a model's own, and the checks that all models share.

`Hardware.limits` holds them by the names of a chip file's [limits], in seconds, hertz, volts and
amperes. Each table here gives the rule that a limit belongs to. Such a rule then has the basis
"chip-file", so breaking it is a violation even where the model's own figure is a guess.
"""

from collections.abc import Iterable, Mapping
from math import inf
from numbers import Real

from rxcard.config.errors import InputError, suggest
from rxcard.sim.models.bus import Bus, Edges
from rxcard.sim.models.panel import Hardware
from rxcard.sim.models.rules import Violations
from rxcard.sim.trace import Flags

RuleOfLimit = Mapping[str, str]

ANY_CHIP: RuleOfLimit = {"supply": "supply"}
CLOCKED: RuleOfLimit = {
    **ANY_CHIP,
    **dict.fromkeys(("setup", "hold", "latch_setup", "latch_hold"), "setup-hold"),
    "clock": "clock-too-fast",
    "clock_pulse": "clock-pulse",
    "latch_pulse": "latch-pulse",
}
SPWM_LIMITS: RuleOfLimit = {
    **CLOCKED,
    "current": "current-limit",
    "gain": "gain-range",
    "lines": "scan-limit",
    **dict.fromkeys(("gray_levels", "gray_clocks"), "gray-limit"),
    "detection_rest": "detection-step-3",
    "detection_pulse": "detection-step-6",
}
GRAY_CLOCK_LIMITS: RuleOfLimit = {
    **CLOCKED,
    "gray_clock": "gclk-too-fast",
    "gray_clock_pulse": "gclk-pulse",
}
MBI5153_LIMITS: RuleOfLimit = {
    **GRAY_CLOCK_LIMITS,
    "dead_time": "dead-time",
    "before_vsync": "vsync-early",
    "gray_clock_share": "gclk-slow",
}
ROW_PULSE_LIMITS: RuleOfLimit = {**CLOCKED, "line_clocks": "line-too-short"}
MY9366_LIMITS: RuleOfLimit = {
    **CLOCKED,
    "gray_clock": "gck-too-fast",
    "gray_clock_pulse": "gck-pulse",
    "current": "current",
    "instruction_hold": "instruction-hold",
}
BCM_LIMITS: RuleOfLimit = {**CLOCKED, "oe_pulse": "oe-pulse"}
DP3246B_LIMITS: RuleOfLimit = {
    **BCM_LIMITS,
    "current": "current",
    "gain": "gain",
    "detection_rest": "detection",
}
DMX_LIMITS: RuleOfLimit = {
    **ANY_CHIP,
    "baud": "bit-rate",
    "slots": "slot-count",
    "break": "break",
    "mark_after_break": "mark-after-break",
    "packet": "packet-length",
    "break_to_break": "packet-rate",
    "packet_gap": "packet-gap",
}
PAIRS = ("supply", "baud", "dead_time")
"""These limits are two numbers."""


def check_limits(hardware: Hardware, known: RuleOfLimit) -> None:
    """Refuse a limit that the chip's model does not check, or that is no number."""
    for name, value in hardware.limits.items():
        key = f"limits.{name}"
        if name not in known:
            cause = f"is not a limit that the model of the {hardware.chip} checks"
            raise InputError(cause, remedy=suggest(str(name), known), key=key)
        numbers = value if name in PAIRS and isinstance(value, tuple | list) else [value]
        are_numbers = all(isinstance(n, Real) and 0 <= float(n) < inf for n in numbers)
        if not are_numbers or len(numbers) != 1 + (name in PAIRS):
            cause = f"must be {'two numbers' if name in PAIRS else 'a number'}, from 0 up"
            raise InputError(cause, remedy="Give seconds, hertz, volts or amperes.", key=key)
        if name in ("clock", "gray_clock", "baud") and not all(numbers):
            raise InputError("must be above 0", key=key)


def check_clock_and_latch(
    bus: Bus,
    hardware: Hardware,
    violations: Violations,
    clock_hz: float,
    clock_pulse_ps: int = 0,
    latch_pulse_ps: int = 0,
) -> None:
    """Report a CLK that is too fast, and short pulses of CLK and LAT, by these usual limits."""
    bus.check_clock_limit(violations, hardware.limit("clock", clock_hz))
    if least_ps := hardware.limit_ps("clock_pulse", clock_pulse_ps):
        bus.check_pulse_widths(violations, "clk", least_ps, "clock-pulse")
    if least_ps := hardware.limit_ps("latch_pulse", latch_pulse_ps):
        bus.check_pulse_widths(violations, "lat", least_ps, "latch-pulse", level=1)


def check_margins(
    bus: Bus,
    hardware: Hardware,
    violations: Violations,
    pins: Iterable[str],
    edges: Edges | Flags | slice,
    usual_ps: int,
) -> None:
    """Report broken set-up and hold times, for a chip whose own are all `usual_ps`."""
    data = hardware.limit_ps("setup", usual_ps), hardware.limit_ps("hold", usual_ps)
    latch = hardware.limit_ps("latch_setup", data[0]), hardware.limit_ps("latch_hold", data[1])
    by_times: dict[tuple[int, int], list[str]] = {}
    for pin in pins:
        by_times.setdefault(latch if pin == "lat" else data, []).append(pin)
    for (setup_ps, hold_ps), alike in by_times.items():
        bus.check_setup_and_hold(violations, alike, edges, setup_ps=setup_ps, hold_ps=hold_ps)
