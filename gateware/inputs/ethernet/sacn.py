"""sACN (ANSI E1.31): data and sync packets, and which source each universe follows."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.inputs import UDP_PORTS
from rxcard.gateware.counters import Timer, either, largest, wrapping_increment
from rxcard.gateware.inputs.ethernet.headers import (
    SHORT_WORDS,
    UDP_PAYLOAD,
    HeaderFields,
    PacketHandler,
)
from rxcard.gateware.inputs.ethernet.pixel_streams import SyncMode, place_universe, run_layout
from rxcard.gateware.inputs.ethernet.setup import LinkSetup, Wipe
from rxcard.gateware.parameters import block_read
from rxcard.gateware.streams import delayed
from rxcard.planner.control import Reason
from rxcard.planner.ethernet import (
    SACN_FRAMING_DATA,
    SACN_FRAMING_SYNC,
    SACN_HEADER_BYTES,
    SACN_PREAMBLE,
    SACN_ROOT_DATA,
    SACN_ROOT_EXTENDED,
)

SOURCE_BITS = 14
CLAIM = data.StructLayout({"source": SOURCE_BITS, "priority": 8, "sequence": 8})
"""What a data packet says of its source. `source` is a hash of the 16-byte identifier."""
_ENTRY = data.StructLayout({"claim": CLAIM, "heard_at": 5, "live": 1})
_AGE_STEP_MS, _LOST_AFTER_STEPS = 100, 25
_STALE_WITHIN = 20
"""A sequence number that is less than this far behind the last marks a stale packet."""


class SacnSourceTable(wiring.Component):
    """Records which source each universe follows, since several may send it at once.

    A universe follows one source until that ends its stream, is silent for 2.5 s, or is outranked
    by one of higher priority. Between look-ups, the table is swept for sources that have fallen
    silent.

    Members
    -------
    looking: look up `index`. Three cycles later, `wins` says that `claim` is to be obeyed, and
        `newcomer` that its source is not yet the one followed.
    follow, ends: strobe, while looking; record the claim, or with `ends` forget the source.
    """

    tick: Signal
    looking: Signal
    index: Signal
    claim: data.View
    wins: Signal
    newcomer: Signal
    follow: Signal
    ends: Signal

    def __init__(self, universes: int, wipe: Wipe | None) -> None:
        self._universes, self._wipe = universes, wipe
        super().__init__(
            {
                "tick": In(1),
                "looking": In(1),
                "index": In(range(universes)),
                "claim": In(CLAIM),
                "wins": Out(1),
                "newcomer": Out(1),
                "follow": In(1),
                "ends": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        depth = max(self._universes, 2)
        m.submodules.table = table = memory.Memory(shape=_ENTRY.size, depth=depth, init=[])
        write = table.write_port()
        entry, claim = _ENTRY(delayed(m, block_read(m, table, write.addr))), self.claim

        now = Signal.like(entry.heard_at)
        age_step = Timer(m, _AGE_STEP_MS, self.tick)
        with m.If(age_step.expires):
            age_step.start(_AGE_STEP_MS)
            m.d.sync += now.eq(now + 1)

        in_order = (entry.claim.sequence - claim.sequence)[:8] >= _STALE_WITHIN
        outranks = claim.priority > entry.claim.priority
        same = claim.source == entry.claim.source
        m.d.sync += self.wins.eq(~entry.live | Mux(same, in_order, outranks & ~self.ends))
        m.d.sync += self.newcomer.eq(~entry.live | ~same)

        swept = Signal(range(depth))
        step = Signal(2)
        silent = delayed(m, (now - entry.heard_at)[: len(now)] > _LOST_AFTER_STEPS)
        wiping, wiped = self._wipe or (0, 0)
        m.d.comb += [
            write.addr.eq(Mux(self.looking, self.index, either(wiping, wiped, swept))),
            write.data.eq(Cat(claim, now, self.looking & ~self.ends)),
            write.en.eq(Mux(self.looking, self.follow, step.all() & silent | wiping)),
        ]
        m.d.sync += step.eq(Mux(self.looking, 0, step + 1))
        with m.If(step.all() & ~self.looking):
            m.d.sync += swept.eq(wrapping_increment(swept, depth))
        return m


_PORT = UDP_PORTS["sacn"]
_SET_PROPERTIES = bytes.fromhex("02 a1 0000 0001")
_OPTIONS = data.StructLayout({"unused": 5, "force_sync": 1, "ended": 1, "preview": 1})
_SYNC_BYTES = 49
_SLOT_BITS = 10


class Sacn(PacketHandler):
    """Handles sACN: makes a run of each universe, from the one source of highest priority.

    A sync counts if it comes from the sender of the latest data, on the universe that those data
    name. xLights names none, and then any will do. Data do not wait for a sync until a first one
    has come on their sync universe (E1.31, section 6.2.4.1).

    Members
    -------
    long_header: the header that is passing may be sACN's.
    sync_universe: that of the latest data, or 0.
    new_sender: strobe; a source has ended, begun, or changed its sync universe.
    """

    runs: stream.Interface
    long_header: Signal
    sync_universe: Signal
    new_sender: Signal

    def __init__(self, setup: LinkSetup) -> None:
        runs = Out(stream.Signature(run_layout(setup)))
        super().__init__(
            setup, runs=runs, long_header=Out(1), sync_universe=Out(16), new_sender=Out(1)
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        udp, run, acn = self.datagram, self.runs.payload, HeaderFields(m, self.header, UDP_PAYLOAD)
        parameters = self._setup.parameters
        m.d.sync += self.long_header.eq(udp.accepted & (udp.port == _PORT) & parameters.sacn)
        arrives = self.header.parsed & self.long_header

        room = delayed(m, udp.payload_bytes - SACN_HEADER_BYTES)
        is_acn = acn.equal(0, SACN_PREAMBLE)
        data_vectors = acn.equal(18, SACN_ROOT_DATA) & acn.equal(40, SACN_FRAMING_DATA)
        is_data = delayed(m, is_acn & data_vectors & acn.equal(117, _SET_PROPERTIES) & (room >= 0))
        extended = is_acn & acn.equal(18, SACN_ROOT_EXTENDED) & (udp.payload_bytes >= _SYNC_BYTES)
        is_extended = delayed(m, extended)
        m.d.sync += self.malformed.eq(arrives & ~is_data & ~is_extended)

        options, sync_universe = _OPTIONS(acn.number(112)), acn.number(109, 2)
        universe = acn.number(113, 2)
        slots = acn.number(123, 2)  # The start code is one of them.
        ours, index = place_universe(
            m,
            self._setup,
            run,
            universes=parameters.sacn_universes,
            universe=universe,
            claimed=delayed(m, Cat((slots - 1)[:_SLOT_BITS], slots[_SLOT_BITS:].any())),
            room=room,
        )
        sync_is_proven = Signal()  # A sync has come on the universe that the data names.
        m.d.sync += run.info.sync_mode.eq(
            Mux(sync_is_proven & ~options.force_sync, SyncMode.REQUIRED, SyncMode.AUTO)
        )
        m.d.comb += run.address.eq(UDP_PAYLOAD + SACN_HEADER_BYTES)
        m.d.comb += [run.info.sync.eq(is_extended), run.info.empty.eq(is_extended)]

        most = largest(parameters.last_sacn_index) + 1
        m.submodules.sources = sources = SacnSourceTable(most, self._setup.wipe)
        has_levels = delayed(m, acn.equal(125, b"\x00") & slots.any() & ~options.preview)
        m.d.comb += [
            sources.tick.eq(self.tick),
            sources.index.eq(index),
            sources.claim.source.eq(self._source(m, acn)),
            sources.claim.priority.eq(acn.number(108)),
            sources.claim.sequence.eq(acn.number(111)),
            sources.ends.eq(options.ended),
            sources.follow.eq(arrives & is_data & ours & has_levels & sources.wins),
        ]
        self._ignore(m, arrives & is_data & ~ours & has_levels, Reason.SACN_UNIVERSE, universe)
        looking = sources.looking
        m.d.sync += looking.eq(self.header.at[SHORT_WORDS] | looking & ~self.header.parsed)

        draws = sources.follow & ~options.ended
        controller = Signal(32)
        with m.If(draws):
            m.d.sync += [controller.eq(udp.source_ip), self.sync_universe.eq(sync_universe)]
        is_named, is_same = self.sync_universe.any(), acn.equal(45, self.sync_universe)
        matches = is_same == is_named  # If none is named, any but 0 will do.
        awaited = delayed(
            m, acn.equal(40, SACN_FRAMING_SYNC) & matches & (udp.source_ip == controller)
        )
        syncs = arrives & is_extended & awaited
        changes = options.ended | sources.newcomer | delayed(m, sync_universe != self.sync_universe)
        m.d.sync += self.new_sender.eq(sources.follow & changes)
        m.d.sync += sync_is_proven.eq(sync_is_proven & ~self.new_sender | syncs & is_named)
        self._offer(m, self.runs, draws | syncs)
        return m

    def _source(self, m: Module, acn: HeaderFields) -> Value:
        """A digest of the source's 16-byte identifier."""
        digest = Signal(SOURCE_BITS, reset_less=True)
        for number, (passes, bits) in enumerate(acn.parts(22, 16)):
            folded = digest.rotate_left(5) if number else 0
            for start in range(0, len(bits), SOURCE_BITS):
                folded ^= Cat(bits[start : start + SOURCE_BITS])
            with m.If(passes):
                m.d.sync += digest.eq(folded)
        return digest
