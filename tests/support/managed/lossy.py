"""Datagrams that are lost, doubled and reordered."""

import heapq
import random
from itertools import count


class Mishaps:
    """Each of the three befalls this share of the datagrams."""

    def __init__(self, seed=0, share=0.2, longest_delay_s=0.05):
        self._rng, self._share, self._longest_delay_s = random.Random(seed), share, longest_delay_s

    def delays_s(self):
        """One for each copy of the next datagram that gets through."""
        copies = 0 if self._strikes() else 1 + self._strikes()
        return [self._strikes() * self._delay_s() for _ in range(copies)]

    def _strikes(self):
        return self._rng.random() < self._share

    def _delay_s(self):
        """From a packet or two to hundreds of them."""
        return self._longest_delay_s * 1000 ** -self._rng.random()


class InFlight:
    """Things that are each due at a time."""

    def __init__(self):
        self._heap, self._order = [], count()

    def add(self, due_s, thing):
        heapq.heappush(self._heap, (due_s, next(self._order), thing))

    @property
    def next_s(self):
        return self._heap[0][0] if self._heap else float("inf")

    def pop(self):
        return heapq.heappop(self._heap)[2]


class LossyChannel:
    """Any `TimedChannel`, such as one to a simulated card, with mishaps both ways."""

    def __init__(self, channel, mishaps):
        self.name, self._channel, self._mishaps = channel.name, channel, mishaps
        self._out, self._back = InFlight(), InFlight()

    @property
    def now_s(self):
        return self._channel.now_s

    def send(self, data):
        self._hold(self._out, data)
        self._send_due()

    def receive(self, timeout_s):
        end_s = self.now_s + timeout_s
        while self._back.next_s > self.now_s:
            if self.now_s >= end_s:
                return b""
            self._send_due()
            wait_s = min(end_s, self._out.next_s, self._back.next_s) - self.now_s
            if data := self._channel.receive(max(wait_s, 1e-6)):
                self._hold(self._back, data)
        return self._back.pop()

    def _hold(self, way, data):
        for delay_s in self._mishaps.delays_s():
            way.add(self.now_s + delay_s, data)

    def _send_due(self):
        while self._out.next_s <= self.now_s:
            self._channel.send(self._out.pop())
