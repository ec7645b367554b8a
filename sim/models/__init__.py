"""Models of the chips on a panel. They see a pin trace and nothing of the card."""

from rxcard.sim.models.catalog import observe
from rxcard.sim.models.panel import Hardware, Led, Observation, Violation
from rxcard.sim.trace import Trace

__all__ = ["Hardware", "Led", "Observation", "Trace", "Violation", "observe"]
