"""Where a wall's frames are kept."""

from rxcard.config.store.plan import StorePlan, plan_store

__all__ = ["StorePlan", "plan_store"]
