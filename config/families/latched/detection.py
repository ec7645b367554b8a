"""Open-circuit detection on a latched chip: its own steps, between writes of every register."""

from dataclasses import replace

from rxcard.config.chips.detection import DetectionPlan
from rxcard.config.chips.registers import Registers
from rxcard.config.protocol import Write


def between_writes(plan: DetectionPlan, registers: Registers, mask_field: str) -> DetectionPlan:
    """Write the planned registers before the steps, and in reverse with masking on after them.

    These are words of their own, since control messages may have changed the ordinary ones, and
    the steps are worked out from the planned values.
    """
    before = sorted(registers.values.items())
    after = sorted(registers.with_fields(**{mask_field: 1}).values.items(), reverse=True)
    first = len(before) + len(plan.words)
    writes = [Write(first + index) for index in range(2 * len(before))]
    return replace(
        plan,
        steps=(*writes[: len(before)], *plan.steps, *writes[len(before) :]),
        words=(*plan.words, *before, *after),
    )
