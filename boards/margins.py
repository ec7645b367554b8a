"""The set-up and hold margins that a routed card leaves at the first chip of each chain.

    data, LAT   X===========================X
    CLK         _____________/--------------
                |<- set-up ->|<--- hold --->|

The plan puts the sampling edge a whole number of core cycles into each bit, in either edge mode. A
pin that reaches its pad later than CLK loses that much set-up time and gains as much hold time.
What is left beyond the chip's need is the margin.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from rxcard.config.errors import Change
from rxcard.config.units import show
from rxcard.planner.driver.bcm import BcmPlan
from rxcard.planner.driver.clocking import Clocking
from rxcard.planner.driver.pwm import PwmPlan
from rxcard.planner.plan import Plan
from rxcard.planner.remedies import spell

LIMIT_TITLES = {
    "setup": "data set-up",
    "hold": "data hold",
    "latch_setup": "LAT set-up",
    "latch_hold": "LAT hold",
}
"""The keys of a chip file's [limits], in words."""

_DIGITS = 12  # Delays are whole picoseconds.
_PHASES = (0.25, 0.333, 0.375, 0.5, 0.625, 0.667, 0.75)
_CLOCK_SHARES = (0.95, 0.9, 0.8, 0.67, 0.5, 0.25)


@dataclass(frozen=True)
class PinMargin:
    """One of the chip's limits, at the pin that has the least time for it."""

    pin: str
    available_s: float
    needed_s: float | None
    """None if the chip's file does not say, and then there is no `margin_s` either."""
    margin_s: float | None

    @property
    def is_short(self) -> bool:
        return self.margin_s is not None and self.margin_s < 0


def skew_s(delays_s: Mapping[str, float]) -> float | None:
    """From the earliest pin to the latest."""
    return round(max(delays_s.values()) - min(delays_s.values()), _DIGITS) if delays_s else None


def show_ns(time_s: float) -> str:
    return f"{time_s * 1e9:.2f} ns"


def margins_of(plan: Plan, delays_s: Mapping[str, float]) -> dict[str, PinMargin]:
    """By the keys of `LIMIT_TITLES`. There are none without a clock, as with DMX."""
    if (clocking := _clocking(plan)) is None or "clk" not in delays_s:
        return {}
    before_s = clocking.edge_tick / clocking.core_hz
    after_s = 1 / clocking.bit_hz - before_s
    lags_s = {pin: delay_s - delays_s["clk"] for pin, delay_s in delays_s.items()}
    limits, layout = plan.chip.limits, plan.layout
    lanes = range(layout.wiring.lanes)
    data = [chain.pin(color, lane) for chain in layout.chains for lane in lanes for color in "rgb"]

    margins = {}
    for key, pins, planned_s, sign in (
        ("setup", data, before_s, -1),
        ("hold", data, after_s, +1),
        ("latch_setup", ["lat"], before_s, -1),
        ("latch_hold", ["lat"], after_s, +1),
    ):
        needed_s = getattr(limits, key)
        if needed_s is None:
            needed_s = getattr(limits, key.removeprefix("latch_"))
        if times_s := {pin: planned_s + sign * lags_s[pin] for pin in pins if pin in lags_s}:
            margins[key] = _tightest(times_s, needed_s)
    return margins


def margin_warnings(plan: Plan, delays_s: Mapping[str, float]) -> list[str]:
    """A warning if a margin is negative. Its remedies have been planned, with the same delays."""
    short = [
        f"{LIMIT_TITLES[key]} is {show_ns(margin.available_s)} at {margin.pin}, "
        f"and the {plan.chip.name} needs {show_ns(margin.needed_s or 0)}"
        for key, margin in margins_of(plan, delays_s).items()
        if margin.is_short
    ]
    if not short:
        return []

    def works(change: Change) -> bool:
        changed = plan.changed(change)
        return bool(changed) and not any(m.is_short for m in margins_of(changed, delays_s).values())

    firsts = (next(filter(works, changes), None) for changes in (_phases(plan), _clocks(plan)))
    found = [change for change in firsts if change]
    remedy = (
        f"Try {spell(found)}."
        if found
        else "Lower timing.clock, with a shorter chain or a lower timing.frame_rate."
    )
    return [f"The pins leave the chip too little time: {'; '.join(short)}. {remedy}"]


def _clocking(plan: Plan) -> Clocking | None:
    if isinstance(plan.driver, BcmPlan):
        return plan.driver.schedule.clocking
    return plan.driver.clocking if isinstance(plan.driver, PwmPlan) else None


def _tightest(times_s: Mapping[str, float], needed_s: Fraction | None) -> PinMargin:
    pin = min(times_s, key=times_s.__getitem__)
    available_s = round(times_s[pin], _DIGITS)
    if needed_s is None:
        return PinMargin(pin, available_s, None, None)
    return PinMargin(pin, available_s, float(needed_s), round(available_s - needed_s, _DIGITS))


def _phases(plan: Plan) -> Iterable[Change]:
    """The nearest first."""
    now = plan.wall.timing.phase
    return ({"timing.phase": p} for p in sorted(_PHASES, key=lambda phase: abs(phase - now)))


def _clocks(plan: Plan) -> Iterator[Change]:
    """Ever slower, and then again without the goals that may stand in the way."""
    goals = [key for key in ("timing.refresh", "timing.gray_bits") if plan.wall.gives(key)]
    for count in range(len(goals) + 1):
        for share in _CLOCK_SHARES:
            slower = {"timing.clock": show(plan.driver.clock_hz * share, "Hz")}
            yield slower | dict.fromkeys(goals[:count])
