"""Lets several clients use one port, when they never do so at the same time."""

from functools import reduce
from operator import or_
from typing import Any

from amaranth import Module, Value
from amaranth.lib.wiring import Out


def share(m: Module, server: Any, *clients: Any) -> None:
    """A client that is not using the port must hold its outputs low, and ignore its inputs."""
    ends = (end.signature.flatten(end) for end in (server, *clients))
    for (_, member, served), *others in zip(*ends, strict=True):
        values = [Value.cast(value) for _, _, value in others]
        if member.flow == Out:
            m.d.comb += [value.eq(served) for value in values]
        else:
            m.d.comb += Value.cast(served).eq(reduce(or_, values))
