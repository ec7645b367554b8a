"""The plan: every number that the card needs, worked out from the wall file."""

from rxcard.config.plan.plan import Plan, make_plan

__all__ = ["Plan", "make_plan"]
