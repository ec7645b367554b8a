"""Finds every clock crossing of a design, and says whether its structure is safe.

No simulation shows a bad crossing, and nextpnr does not time one. A synchronizer is told by its
shape, so one written by hand counts like one from `amaranth.lib.cdc`:

    source clock  |  destination clock
      register ---|-> first stage -> second stage -> anything

Only a wire or an inverter may lie on each arrow, and nothing but the second stage may read the
first. The stages may have a reset and an enable of their own clock. A reset synchronizer has the
same two stages, but the first loads a constant, and the source resets both asynchronously.

The check cannot see values. It does not know whether a synchronized bus is Gray-coded or steady,
whether a pulse is long enough, or whether a FIFO's counts are right. Input pins have no clock here.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cache
from typing import Any

from rxcard.config.errors import InputError
from rxcard.gateware.register_graph import ClockedElement, Net, RegisterGraph, reach

SAFE_CROSSING = "safe_crossing"
"""An attribute of a signal, a memory or a vendor's cell, whose value is a reason. It accepts the
crossings that end there, start there or pass through."""

_KNOWN_GLITCH = "consume_buffered_cdc.stage0"
_KNOWN_REASON = "in Amaranth's AsyncFIFOBuffered, where a glitch only puts w_level out by one"
_MOST_NAMED = 5


class CrossingKind(StrEnum):
    """How a signal gets from one clock to another. The last three are faults."""

    SYNCHRONIZER = "synchronizer"
    RESET_SYNCHRONIZER = "reset synchronizer"
    MEMORY = "FIFO memory"
    """A memory with two clocks, between which there is a synchronizer too."""
    UNCHECKED = "unchecked cell"
    """A vendor's cell with two clocks."""
    ACCEPTED = "accepted"
    """A fault by its structure, which has the attribute `SAFE_CROSSING`."""
    UNSYNCHRONIZED = "unsynchronized"
    MAY_GLITCH = "may glitch"
    FIRST_STAGE_USED = "first stage used"


_FAULTS = {
    CrossingKind.UNSYNCHRONIZED: (
        "with no synchronizer",
        "Pass a level through FFSynchronizer, an event through PulseSynchronizer, a reset through "
        "ResetSynchronizer, and words through AsyncFIFO.",
    ),
    CrossingKind.MAY_GLITCH: (
        "through logic, which may glitch",
        "Put a register of the source's clock between the logic and the synchronizer.",
    ),
    CrossingKind.FIRST_STAGE_USED: (
        "and is read by more than a second stage, while it may be metastable",
        "Read only the last stage of a synchronizer.",
    ),
}


@dataclass(frozen=True)
class Crossing:
    """What one register, memory or cell takes from another clock.

    Names are paths from below the top module, such as "link.tx_buffer.posted.stage0". The
    destination of a synchronizer is its first stage. A memory is its own source, and also the
    destination if its read port has a clock.
    """

    kind: CrossingKind
    source_domain: str
    destination_domain: str
    sources: tuple[str, ...]
    destination: str
    width: int
    reason: str = ""
    """Why it was accepted."""

    @property
    def is_fault(self) -> bool:
        return self.kind in _FAULTS

    def __str__(self) -> str:
        sources = _some(self.sources, ", ")
        return (
            f"{self.destination} ({self.destination_domain}) takes {sources} ({self.source_domain})"
        )


def find_crossings(design: Any, ports: Any = ()) -> list[Crossing]:
    """The crossings of a component, of a fragment, or of the design that a platform has prepared.

    `ports` are as for `amaranth.back.rtlil.convert`. They only matter where a first stage is one.
    """
    graph = RegisterGraph(design, ports)
    found = [
        Crossing(CrossingKind.UNCHECKED, first, other, (name,), name, 0)
        for cell, clocks in graph.opaque
        for name, (first, *others) in [(graph.name(cell), map(graph.domain, clocks))]
        for other in others
    ]
    if len({element.clock for element in graph.elements}) > 1:
        found += _Judge(graph).crossings()
    return sorted(found, key=lambda each: (each.destination, each.source_domain, each.kind))


def check_crossings(crossings: Iterable[Crossing]) -> None:
    """Raise an error that names the faults, if there are any."""
    if not (faults := [crossing for crossing in crossings if crossing.is_fault]):
        return
    told = _some([f"{fault} {_FAULTS[fault.kind][0]}" for fault in faults], "; ")
    remedies = dict.fromkeys(_FAULTS[fault.kind][1] for fault in faults[:_MOST_NAMED])
    raise InputError(
        f"{len(faults)} clock {'crossings are' if faults[1:] else 'crossing is'} not safe: {told}",
        remedy=f"{' '.join(remedies)} If a crossing is safe for another reason, give its signal "
        f'attrs={{"{SAFE_CROSSING}": "the reason"}}.',
    )


def count_by_kind(crossings: Iterable[Crossing]) -> dict[CrossingKind, int]:
    """How many there are of each kind that occurs, in the order of `CrossingKind`."""
    counts = Counter(crossing.kind for crossing in crossings)
    return {kind: counts[kind] for kind in CrossingKind if counts[kind]}


def _some(items: Sequence[str], between: str) -> str:
    more = len(items) - _MOST_NAMED
    return between.join([*items[:_MOST_NAMED], *[f"and {more} more"] * (more > 0)])


class _Judge:
    """Follows each clock's signals through the logic, and judges where they meet another clock."""

    def __init__(self, graph: RegisterGraph) -> None:
        self._graph = graph
        self._reasons = graph.marked(SAFE_CROSSING)
        self._takers: dict[Net, list[ClockedElement]] = defaultdict(list)
        for element in graph.elements:
            for net in {*element.inputs, element.async_reset} - {None}:
                self._takers[net].append(element)
        self._fanout: dict[Net, list[Net]] = defaultdict(list)
        for net in reach([*self._takers, *graph.exits], graph.fanin):
            for earlier in graph.fanin(net):
                self._fanout[earlier].append(net)

    def crossings(self) -> list[Crossing]:
        """One for each destination, source clock and kind, with its bits gathered."""
        graph, name_of = self._graph, cache(self._graph.name)
        found = [
            (element, clock, *verdict)
            for element, clock in self._meetings()
            for verdict in self._verdicts(element, clock)
        ]
        handshakes = {
            frozenset((element.clock, clock))
            for element, clock, kind, _ in found
            if kind is CrossingKind.SYNCHRONIZER
        }
        gathered: dict[tuple[Any, ...], Crossing] = {}
        for element, clock, kind, sources in found:
            if kind is CrossingKind.MEMORY and {element.clock, clock} not in handshakes:
                kind = CrossingKind.UNSYNCHRONIZED
            if kind is None:
                continue
            name = name_of(element.cell)
            reason = self._reason(element, name, sources) if kind in _FAULTS else ""
            kind = CrossingKind.ACCEPTED if reason else kind
            domains = graph.domain(clock), graph.domain(element.clock)
            key = (name, clock, element.clock, kind)
            known = gathered.get(key) or Crossing(kind, *domains, (), name, 0, reason)
            names = {name_of(graph.driver[net].cell) for net in sources}
            gathered[key] = replace(
                known,
                sources=tuple(sorted(names.union(known.sources))),
                width=known.width + graph.width(element),
            )
        return list(gathered.values())

    def _meetings(self) -> Iterator[tuple[ClockedElement, Hashable]]:
        """Each element that another clock's signals reach, and that clock."""
        outputs = defaultdict(list)
        for net, element in self._graph.driver.items():
            outputs[element.clock].append(net)
        for clock, nets in outputs.items():
            takers = self._readers(nets)[0]
            for element in self._graph.elements:
                if element in takers and element.clock != clock:
                    yield element, clock

    def _verdicts(
        self, element: ClockedElement, clock: Hashable
    ) -> Iterator[tuple[CrossingKind | None, set[Net]]]:
        """The kind and the sources of what reaches an element from a clock, by each way in."""
        sources = self._sources(element.inputs, clock)
        if memories := {net for net in sources if self._graph.driver[net].is_memory}:
            yield CrossingKind.MEMORY, memories
        if registers := sources - memories:
            yield self._judge_data(element), registers
        if element.async_reset and (resets := self._sources([element.async_reset], clock)):
            yield self._judge_reset(element), resets

    def _judge_data(self, first: ClockedElement) -> CrossingKind:
        graph, loaded = self._graph, self._graph.loaded(first)
        if first.data is None or not (seconds := self._next_stages(first)):
            return CrossingKind.UNSYNCHRONIZED
        registers = graph.sources(first.inputs) & graph.driver.keys()
        foreign = {net for net in registers if graph.driver[net].clock != first.clock}
        is_direct = loaded is not None and len(foreign) == 1 and graph.sources([loaded]) == foreign
        if self._is_shared(first, seconds):
            return CrossingKind.FIRST_STAGE_USED if is_direct else CrossingKind.UNSYNCHRONIZED
        return CrossingKind.SYNCHRONIZER if is_direct else CrossingKind.MAY_GLITCH

    def _judge_reset(self, element: ClockedElement) -> CrossingKind | None:
        """None for a later stage of a reset synchronizer, since its first stage stands for it."""
        graph, reset = self._graph, element.async_reset
        chain = [element]
        while (data := chain[-1].data) is not None and data.is_cell:
            earlier = graph.driver.get(data)
            if not earlier or earlier in chain or earlier.clock != element.clock:
                return CrossingKind.UNSYNCHRONIZED
            chain.append(earlier)
        if data is None or any(stage.async_reset != reset for stage in chain):
            return CrossingKind.UNSYNCHRONIZED
        if len(chain) > 1:
            return None
        if not (seconds := self._next_stages(element)):
            return CrossingKind.UNSYNCHRONIZED
        if self._is_shared(element, seconds):
            return CrossingKind.FIRST_STAGE_USED
        # An OR of resets cannot rise unless one of them does.
        if any(len(graph.sources([term])) > 1 for term in graph.or_terms(reset)):
            return CrossingKind.MAY_GLITCH
        return CrossingKind.RESET_SYNCHRONIZER

    def _next_stages(self, first: ClockedElement) -> list[ClockedElement]:
        return [
            element
            for element in self._readers(first.outputs)[0]
            if element.clock == first.clock and self._graph.loaded(element) in first.outputs
        ]

    def _is_shared(self, first: ClockedElement, seconds: list[ClockedElement]) -> bool:
        """Whether more than one second stage reads a first. To hold its own value is no reading."""
        readers, leaves = self._readers(first.outputs)
        return leaves or readers - {first} != {seconds[0]}

    def _readers(self, nets: Iterable[Net]) -> tuple[set[ClockedElement], bool]:
        """The elements that these nets reach through logic, and whether they reach an exit too."""
        reached = reach(nets, lambda net: self._fanout.get(net, ()))
        readers = {element for net in reached for element in self._takers.get(net, ())}
        return readers, not reached.isdisjoint(self._graph.exits)

    def _sources(self, nets: Iterable[Net], clock: Hashable) -> set[Net]:
        driver = self._graph.driver
        return {n for n in self._graph.sources(nets) if n in driver and driver[n].clock == clock}

    def _reason(self, element: ClockedElement, name: str, sources: set[Net]) -> str:
        """Why a fault is accepted: its destination has a reason, or each way to it has one."""
        graph, reasons = self._graph, self._reasons
        if name.endswith(_KNOWN_GLITCH):
            return _KNOWN_REASON
        own = [reasons.get(net) for net in element.outputs]
        own.append(getattr(element.cell, "attributes", {}).get(SAFE_CROSSING))
        if any(own):
            return str(next(filter(None, own)))
        inputs = {*element.inputs, element.async_reset} - {None}
        reached = reach(inputs, lambda net: () if net in reasons else graph.fanin(net))
        if (sources & reached) - reasons.keys():
            return ""
        on_the_way = (net for net in reached & reasons.keys() if graph.sources([net]) & sources)
        return "; ".join(sorted({str(reasons[net]) for net in on_the_way}))
