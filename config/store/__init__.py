"""Where a wall's frames are kept."""

from rxcard.config.store.order import ReadOrder, ScanLine
from rxcard.config.store.plan import StorePlan, plan_store
from rxcard.config.store.sdram import MemorySettings, Scratch, SdramPlan

__all__ = [
    "MemorySettings",
    "ReadOrder",
    "ScanLine",
    "Scratch",
    "SdramPlan",
    "StorePlan",
    "plan_store",
]
