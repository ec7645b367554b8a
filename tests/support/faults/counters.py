"""Finds every counter in a design, and watches each for going round."""

from dataclasses import replace
from typing import NamedTuple

from amaranth import Cat, Module, Signal
from amaranth.hdl import Fragment
from amaranth.hdl._ast import Assign, Operator, Slice, Switch, SwitchValue

from rxcard.sim.engines.bench import MAX_PORT_BITS, Port

HEAD_START = 2


class Counter(NamedTuple):
    name: str
    signal: Signal
    domain: str
    rises: bool


class Counters:
    """A counter is a register that is given its own value, plus or minus one bit.

    One that rises has gone round once it falls. One that falls must first have run out.
    Those whose names end in one of `near_the_top` start `HEAD_START` before they overflow.
    """

    def __init__(self, bench, near_the_top):
        design = Fragment.get(bench.design, None)
        self.found = list(_counters(design, ()))
        for counter in self.found:
            if counter.name.endswith(near_the_top):
                counter.signal._init = 2 ** len(counter.signal) - HEAD_START
        m = Module()
        m.submodules.design = design
        flags = [flag for counter in self.found for flag in _watch(m, counter)]
        self._ports = {}
        for first in range(0, len(flags), MAX_PORT_BITS):
            word = Cat(flags[first : first + MAX_PORT_BITS])
            before = Signal(len(word))
            m.d.sync += before.eq(word)
            self._ports[f"counters {first}"] = Port(word, valid=word != before)
        self.bench = replace(bench, design=m, collect={**bench.collect, **self._ports})

    def sorted_out(self, engine):
        """The names of those that never moved, and of others that never went round. Call once."""
        words = [int(engine.collected(port)[1].max(initial=0)) for port in self._ports]
        flags = sum(word << MAX_PORT_BITS * n for n, word in enumerate(words))
        states = [(counter.name, flags >> 2 * n & 3) for n, counter in enumerate(self.found)]
        return [[name for name, state in states if state == wanted] for wanted in (0, 1)]


def _watch(m, counter):
    """Flags for having moved, and for having gone round."""
    now, clocked = counter.signal, m.d[counter.domain]
    before, moved, flag = Signal.like(now), Signal(), Signal()
    end = -1 if now.shape().signed else 0
    clocked += [before.eq(now), moved.eq(moved | (now != before))]
    clocked += flag.eq(
        flag | (now < before if counter.rises else (before == end + 1) & (now == end))
    )
    return moved, flag


def _counters(fragment, path):
    for domain, statements in fragment.statements.items():
        seen = set()
        for assign in _assignments(statements if domain != "comb" else ()):
            signal = assign.lhs
            is_new = isinstance(signal, Signal) and len(signal) and id(signal) not in seen
            if is_new and (step := _step(assign.rhs, signal)):
                seen.add(id(signal))
                yield Counter(".".join([*path, signal.name]), signal, domain, step == "+")
    for part, name, _ in fragment.subfragments:
        yield from _counters(part, (*path, name or "unnamed"))


def _assignments(statements):
    for statement in statements:
        if isinstance(statement, Assign):
            yield statement
        elif isinstance(statement, Switch):
            for _, body, _ in statement.cases:
                yield from _assignments(body)


def _step(value, signal):
    if isinstance(value, Slice):
        return _step(value.value, signal)
    if isinstance(value, SwitchValue):
        return next(filter(None, (_step(case, signal) for _, case in value.cases)), None)
    if isinstance(value, Operator) and value.operator in ("+", "-"):
        is_step = value.operands[0] is signal and len(value.operands[-1]) == 1
        return value.operator if is_step else None
    if isinstance(value, Operator) and value.operator in ("&", "|"):
        return next(filter(None, (_step(part, signal) for part in value.operands)), None)
    return None
