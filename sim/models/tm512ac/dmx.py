"""A DMX512 line as the TM512AC receives it, after Titan Micro's datasheet.

    idle    break    mark   start code 0     slot 1        slot 2
    ------__________------_________------_xxxxxxxx----_xxxxxxxx----

A slot is a start bit, 8 data bits and 2 stop bits. The chip has no fixed bit rate: it measures the
nine low bits of each packet's start code.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.panel import Hardware
from rxcard.sim.models.rules import Violations, show_number
from rxcard.sim.trace import PS_PER_S, ROUNDING_PS, Flags, Indices, Times, Trace

US = 1_000_000
BIT_PS = (1 * US, 5 * US)
SLOT_BITS = 11
START_CODE_LOW_BITS = 9
BREAK_PS = 88 * US
MARK_AFTER_BREAK_PS = 8 * US
PACKET_PS = 1024 * US
BREAK_TO_BREAK_PS = 4096 * US
LONGEST_INTERVAL_PS = PS_PER_S
MAX_SLOTS = 4096
STOP_BITS = (9.75, 10.5)
"""Where in a slot the line must be high. The margins let a capture's jitter pass."""
STANDARD_BIT_PS = 4 * US
RATE_TOLERANCE = 0.04
"""Between two transmitters on one line, each of which DMX512 allows 2 %."""
TELLING_SLOTS = 8
"""A packet is known by its first slots. The replies to an RDM discovery may collide after it."""

Floats = NDArray[np.float64]


class DmxLimits(NamedTuple):
    """What the chips need of a line. The defaults are the datasheet's."""

    bit_ps: tuple[int, int] = BIT_PS
    slots: int = MAX_SLOTS
    break_ps: int = BREAK_PS
    mark_ps: int = MARK_AFTER_BREAK_PS
    packet_ps: int = PACKET_PS
    interval_ps: int = BREAK_TO_BREAK_PS
    gap_ps: int = LONGEST_INTERVAL_PS

    @classmethod
    def of(cls, hardware: Hardware) -> Self:
        slowest, fastest = hardware.limit("baud", [PS_PER_S / ps for ps in BIT_PS[::-1]])
        return cls(
            (round(PS_PER_S / fastest), round(PS_PER_S / slowest)),
            int(hardware.limit("slots", MAX_SLOTS)),
            hardware.limit_ps("break", BREAK_PS),
            hardware.limit_ps("mark_after_break", MARK_AFTER_BREAK_PS),
            hardware.limit_ps("packet", PACKET_PS),
            hardware.limit_ps("break_to_break", BREAK_TO_BREAK_PS),
            hardware.limit_ps("packet_gap", LONGEST_INTERVAL_PS),
        )

    @property
    def readable_bit_ps(self) -> tuple[int, int]:
        """A line that is outside a user's narrower range must still be read, to be told so."""
        return min(self.bit_ps[0], BIT_PS[0]), max(self.bit_ps[1], BIT_PS[1])

    @property
    def longest_slot_ps(self) -> int:
        """Any longer low is a break, whatever the bit rate."""
        return SLOT_BITS * self.readable_bit_ps[1]


DATASHEET = DmxLimits()


class Received(NamedTuple):
    """The data slots of all packets that the chips accept, in order of time."""

    breaks: Times
    """When each packet began, accepted or not, but for those with another start code."""
    packet: Indices
    slot: Indices
    value: NDArray[np.uint8]
    end_ps: Times


class _Slots(NamedTuple):
    """The slots of some packets, in order of time. A start code is slot -1."""

    packet: Indices
    slot: Indices
    value: NDArray[np.uint8]
    begin_ps: Times
    end_ps: Times
    whole: Flags
    unframed: Flags


class _Line:
    """The lows on one pin. Each break among them begins a packet."""

    def __init__(self, trace: Trace, pin: str, limits: DmxLimits) -> None:
        self.falls, self.rises = falls, rises = trace.lows(pin)
        self.widths, self.end_ps = rises - falls, trace.end
        # In a capture, a time is wrong only if it is so however the samples fell.
        self.slack_ps = ROUNDING_PS + trace.resolution_ps
        self.cut = (falls == trace.times[0]) | (rises == trace.end)
        slot_ps = _slot_ps(falls, self.widths, rises < trace.end, self.slack_ps, limits)
        self.is_break = self.widths > slot_ps
        self.breaks = np.flatnonzero(self.is_break)
        self.has_code = np.append(~self.is_break & ~self.cut, False)[self.breaks + 1]
        self.code = np.where(self.has_code, self.breaks + 1, self.breaks)
        """For each packet, the low with which its start code begins."""

    def slots(self, packets: Flags, bit_ps: Floats) -> _Slots:
        """Read some packets, given a bit time for every packet."""
        falls, packet_of = self.falls, np.cumsum(self.is_break) - 1
        bit_of = np.append(bit_ps, 0)[packet_of]
        first = _start_bits(falls, bit_of, self.is_break, self.code[packets])
        packet, begin, bit = packet_of[first], falls[first], bit_of[first]
        slot = np.arange(len(first)) - np.searchsorted(packet, packet) - 1
        end_ps = begin + np.rint(bit * SLOT_BITS).astype(np.int64)

        def level(bits: NDArray[np.floating] | float) -> NDArray[np.uint8]:
            times = begin[:, None] + (bit[:, None] * bits).astype(np.int64)
            low = np.searchsorted(falls, times, side="right") - 1
            return (times >= self.rises[low]).astype(np.uint8)

        value = np.packbits(level(np.arange(8) + 1.5), axis=1, bitorder="little")[:, 0]
        stop_from, stop_until = (begin + (bit * bits).astype(np.int64) for bits in STOP_BITS)
        # A low that the trace cuts short may be the start of a break.
        whole = (stop_until < self.end_ps) & ~self.cut[first]
        stopped = level(STOP_BITS[0])[:, 0] == 1
        stopped &= np.searchsorted(falls, stop_from) == np.searchsorted(falls, stop_until)
        return _Slots(packet, slot, value, begin, end_ps, whole, whole & ~stopped)

    def framed(self, packets: Flags, bit_ps: Floats) -> Flags:
        """Those of some packets whose first slots have their stop bits at these bit times."""
        if not packets.any():
            return packets
        read = self.slots(packets, bit_ps)
        faulty = read.packet[read.unframed & (read.slot < TELLING_SLOTS)]
        return packets & ~np.isin(np.arange(len(packets)), faulty)

    def alternates(self, plausible: Flags) -> Flags:
        """The packets whose start code is not zero, such as RDM's, text and system information.

        Such a code begins with fewer than nine low bits, so its rate must come from elsewhere:
        from the line's other packets, or else from the standard. The `plausible` packets have
        a first low that could be a zero at some rate.
        """
        low_ps = self.widths[self.code]

        def fit(packets: Flags, bit_ps: float) -> Flags:
            bits = np.clip(np.rint(low_ps / bit_ps), 1, START_CODE_LOW_BITS - 1)
            near = abs(low_ps - bits * bit_ps) <= RATE_TOLERANCE * low_ps + self.slack_ps
            # Coarse samples may make nine bits look like eight.
            near &= low_ps < START_CODE_LOW_BITS * bit_ps - 2 * self.slack_ps
            return self.framed(packets & near, np.full(len(packets), bit_ps))

        zeros = self.framed(plausible, low_ps / START_CODE_LOW_BITS)
        others = fit(self.has_code & ~zeros, STANDARD_BIT_PS)
        if zeros.any():
            longest = zeros & (low_ps >= low_ps[zeros].max() * (1 - RATE_TOLERANCE) - self.slack_ps)
            others |= fit(self.has_code & ~longest, low_ps[longest].mean() / START_CODE_LOW_BITS)
        return others


def receive(
    trace: Trace, pin: str, slots: int, violations: Violations, limits: DmxLimits = DATASHEET
) -> Received:
    """Decode one line, whose fixtures span so many `slots`."""

    def report(rule: str, times: Times, detail: str) -> None:
        violations.add(rule, times, f"on {pin}, {detail}")

    def in_us(time_ps: int) -> str:
        return f"{show_number(time_ps / US)} us"

    line = _Line(trace, pin, limits)
    falls, widths, breaks, slack = line.falls, line.widths, line.breaks, line.slack_ps
    report("idle-low", falls[falls == 0], "the line is low at power-up; it must idle at mark")
    whole_break = line.is_break & ~line.cut
    if len(short := np.flatnonzero(whole_break & (widths < limits.break_ps - slack))):
        width_us = show_number(widths[short[0]] / US, 3)
        detail = (
            f"a break lasts {width_us} us, where the datasheet asks for {in_us(limits.break_ps)}"
        )
        report("break", falls[short], detail)
    starts = falls[breaks]
    seen = starts > trace.times[0]
    late = np.diff(starts, append=trace.end) > limits.gap_ps + slack
    detail = f"no break follows within {show_number(limits.gap_ps / PS_PER_S)} s"
    report("packet-gap", starts[late], detail)
    hurried = line.has_code & (falls[line.code] - line.rises[breaks] < limits.mark_ps - slack)
    detail = f"the mark after a break is shorter than {in_us(limits.mark_ps)}"
    report("mark-after-break", starts[hurried], detail)

    # A start code of zero gives its packet the bit time.
    bit_ps = widths[line.code] / START_CODE_LOW_BITS
    bit_slack = 1 + trace.resolution_ps / START_CODE_LOW_BITS
    off_rate = (bit_ps < limits.bit_ps[0] - bit_slack) | (bit_ps > limits.bit_ps[1] + bit_slack)
    alternate = line.alternates(line.has_code & ~off_rate)
    detail = "a packet has a start code other than zero, and the fixtures are taken to ignore it"
    report("start-code", starts[alternate], detail)
    levels = line.has_code & ~alternate
    fastest, slowest = (show_number(PS_PER_S / ps / 1000, 4) for ps in limits.bit_ps)
    detail = f"the start code is not a zero at {slowest} to {fastest} kbit/s"
    report("bit-rate", starts[levels & off_rate], detail)
    # The last packet may be cut off before its start code says what it is.
    paced = starts[seen & (levels | (~line.has_code & (breaks < breaks.max(initial=0))))]
    report(
        "packet-rate",
        paced[1:][np.diff(paced) < limits.interval_ps - slack],
        f"two breaks begin less than {in_us(limits.interval_ps)} apart",
    )

    packet, slot, value, begin, end_ps, whole, unframed = line.slots(levels & ~off_rate, bit_ps)
    report("framing", begin[unframed], "a slot lacks two stop bits at its start code's rate")
    detail = f"a packet has more than {limits.slots} slots"
    report("slot-count", begin[slot == limits.slots], detail)

    closing = np.flatnonzero((np.diff(packet, append=-1) != 0) & (packet < len(breaks) - 1))
    least_ps = limits.packet_ps - SLOT_BITS * bit_slack - slack
    brief = end_ps[closing] - starts[packet[closing]] < least_ps
    report(
        "packet-length",
        starts[packet[closing][brief & seen[packet[closing]]]],
        f"a packet lasts less than {in_us(limits.packet_ps)} from its break to the end of its "
        "last slot",
    )
    report(
        "missing-slots",
        starts[packet[closing][slot[closing] + 1 < slots]],
        f"a packet ends before the {slots} slots of the fixtures",
    )
    used = whole & (slot >= 0) & (slot < min(slots, limits.slots))
    return Received(starts[seen & ~alternate], packet[used], slot[used], value[used], end_ps[used])


def _slot_ps(falls: Times, widths: Times, ended: Flags, slack_ps: int, limits: DmxLimits) -> float:
    """Eleven of the line's bits: a longer low is a break, though the standard asks for more.

    The longest lows are taken for breaks, and the lows after them for start codes. If that makes
    no sense of the line, its bits are taken to be the longest that the chips allow.
    """
    least_ps, most_ps = (START_CODE_LOW_BITS * bit_ps for bit_ps in limits.readable_bit_ps)
    whole = widths[ended]
    codes = whole[1:][whole[:-1] >= min(whole.max(initial=0), limits.longest_slot_ps + 1)]
    codes = codes[(least_ps - slack_ps <= codes) & (codes <= most_ps + slack_ps)]
    if not len(codes):
        return limits.longest_slot_ps
    code_ps = int(codes.max())
    slot_ps = code_ps * SLOT_BITS / START_CODE_LOW_BITS
    breaks = np.flatnonzero(widths > slot_ps)
    codes = whole[breaks[breaks + 1 < len(whole)] + 1]
    coded = abs(codes - code_ps) <= code_ps / START_CODE_LOW_BITS / 2 + slack_ps
    # Slots of 0 can pass for the breaks of a faster line, but they come too often.
    could_be_data = widths[breaks] <= most_ps + slack_ps
    crowded = (could_be_data[1:] & (np.diff(falls[breaks]) < PACKET_PS)).any()
    # Short of a majority, the rest may be packets with other start codes.
    likely = 2 * coded.sum() > len(codes) or (coded.sum() > 1 and not could_be_data.any())
    return slot_ps if likely and not crowded else limits.longest_slot_ps


def _start_bits(
    falls: Times, bit_ps: NDArray[np.float64], is_break: Flags, codes: Indices
) -> Indices:
    """The falls that begin a slot: each start code's, and the first after each slot's data.

    Each round doubles the stride along that chain, so 4096 slots take 13 rounds.
    """
    nowhere = len(falls)
    following = np.searchsorted(falls, falls + (bit_ps * STOP_BITS[0]).astype(np.int64))
    packet = np.cumsum(np.append(is_break, True))
    following[packet[following] != packet[:-1]] = nowhere
    following = np.append(following, nowhere)
    found = codes
    while (reached := following[found][following[found] != nowhere]).size:
        found, following = np.append(found, reached), following[following]
    return np.sort(found)
