"""The mock card with a probe: the gateware's, or a quick stand-in."""

from struct import unpack

from rxcard.planner.probe import MOST_WORDS, WATCHDOG_S, Reply, Request
from rxcard.planner.universal.management import Operation, Outcome
from support.managed.card import MockCard


class ProbedCard(MockCard):
    """`probe` has `playing`, `write(words, first)` and `request(request, now_s)`."""

    def __init__(self, state, probe, lease=None):
        self.probe = probe
        super().__init__(state, lease)

    def _checked(self, order, message):
        result = super()._checked(order, message)
        if result != Outcome.REFUSED:
            return result
        probe, words = self.probe, unpack(f">{len(order.data) // 4}I", order.data)
        if order.operation == Operation.PROBE_WORDS:
            if probe.playing or not order.address < order.address + len(words) <= MOST_WORDS:
                return Outcome.REFUSED
            probe.write(words, order.address)
            return b""
        if order.operation != Operation.PROBE or (probe.playing and order.address == Request.LOAD):
            return Outcome.REFUSED
        probe.request(order.address, self.now_s)
        return bytes([Reply.PLAYING if probe.playing else Reply.IDLE]) * order.length


class ProbeStandIn:
    """It plays nothing. A program takes `ending_s` to end, and `started` lists them all."""

    def __init__(self, ending_s=0.02):
        self.started, self.requests, self.ending_s = [], [], ending_s
        self.power_cycle()

    def power_cycle(self):
        self.playing, self._words, self._wanted_until_s = False, {}, 0

    def write(self, words, first):
        self._words |= dict(enumerate(words, first))

    def request(self, request, now_s):
        self.requests.append(request)
        self.playing &= now_s < self._wanted_until_s + self.ending_s
        if request == Request.LOAD:
            self.started.append([self._words[n] for n in range(len(self._words))])
            self.playing, self._words, self._wanted_until_s = True, {}, now_s + WATCHDOG_S
        elif now_s < self._wanted_until_s:
            self._wanted_until_s = now_s + WATCHDOG_S * (request == Request.KEEP)
