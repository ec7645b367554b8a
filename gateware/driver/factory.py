"""Build the driver that a plan describes."""

from rxcard.gateware.driver.bcm import BcmDriver
from rxcard.gateware.driver.dmx import DmxDriver
from rxcard.gateware.driver.interface import Driver
from rxcard.gateware.driver.pwm import PwmDriver
from rxcard.planner.driver.bcm import BcmPlan
from rxcard.planner.driver.dmx import DmxPlan
from rxcard.planner.driver.interface import DriverPlan
from rxcard.planner.driver.pwm import PwmPlan


def make_driver(plan: DriverPlan, *, tunable: bool = False) -> Driver:
    """There are three ways to light an LED, and so three drivers."""
    match plan:
        case PwmPlan():
            return PwmDriver(plan, tunable=tunable)
        case BcmPlan():
            return BcmDriver(plan, tunable=tunable)
        case DmxPlan():
            return DmxDriver(plan, tunable=tunable)
    raise TypeError(f"no driver runs a {type(plan).__name__}")
