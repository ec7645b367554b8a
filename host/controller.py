"""Control messages, with their replies awaited and checked."""

import time
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any

from rxcard.config.errors import ToolError
from rxcard.config.progress import ShareDone
from rxcard.host.channels import Channel
from rxcard.planner.color import UNITY
from rxcard.planner.control import MESSAGE_BYTES, MOST_IN_FLIGHT, REPLY_MARK, VERSION, Code, Message
from rxcard.planner.plan import Plan
from rxcard.planner.register_map import (
    COUNTERS,
    STATUS_FLAGS,
    CardRegister,
    identity,
    plain_settings,
    short_fingerprint,
)

TRIES = 3
LIVE = "live"
"""The name of pattern 0."""


class ControlClient:
    """Talks to one card. A request that goes unanswered is sent again."""

    def __init__(self, channel: Channel, timeout_s: float = 2) -> None:
        self._channel = channel
        self._timeout_s = timeout_s
        self._heard = b""
        self._fingerprint: tuple[Plan, int] | None = None

    def ask(self, requests: Sequence[Message], done: ShareDone | None = None) -> list[int]:
        """The value of each reply. No two requests may be for the same thing."""
        values = []
        for reply in self._replies_to(requests, done):
            if reply.code == Code.REFUSED:
                name = CardRegister(reply.item).key
                raise ToolError(
                    f"the card refused to set {name} to {reply.value}",
                    remedy="Check that it was built from this wall file.",
                )
            values.append(reply.value)
        return values

    def ask_if_known(self, reads: Sequence[Message]) -> list[int | None]:
        """None stands for an item that the card is too old to have."""
        return [None if r.code == Code.REFUSED else r.value for r in self._replies_to(reads, None)]

    def read(self, items: Iterable[CardRegister]) -> list[int]:
        return self.ask([Message(Code.READ, item) for item in items])

    def runs(self, plan: Plan) -> bool:
        """Whether the card was built from this plan's wall file, as far as it can tell."""
        version, found = self.read([CardRegister.VERSION, CardRegister.IDENTITY])
        if version != VERSION:
            raise ToolError(
                f"{self._channel.name} speaks version {version} of the protocol, not {VERSION}",
                remedy="Use the rxcard that built it, or build and flash it again.",
            )
        return self._matches(plan, found)

    def state(self, plan: Plan) -> dict[str, Any]:
        """The object that `rxcard control --json` prints."""
        found, size, status = self.read(
            (CardRegister.IDENTITY, CardRegister.SIZE, CardRegister.STATUS)
        )
        factors = self.ask([Message(Code.READ, CardRegister.BRIGHTNESS, n) for n in range(3)])
        settings = self._values(plain_settings(plan))
        blanking = Fraction(settings.get("blanking", 0)) / plan.core_hz
        patterns, pattern = dict(enumerate((LIVE, *plan.start.patterns))), settings["pattern"]
        return {
            "identity": f"{found:08x}",
            "matches_wall": self._matches(plan, found),
            "width": size >> 16,
            "height": size & 0xFFFF,
            **self._values(COUNTERS),
            "brightness": [factor / UNITY for factor in factors],
            "blanking_s": float(plan.wall.timing.blanking + blanking),
            "pattern": patterns.get(pattern, str(pattern)),
            "black": bool(settings["black"]),
            **{flag: bool(status >> bit & 1) for bit, flag in enumerate(STATUS_FLAGS)},
            "settings": settings,
        }

    def _values(self, registers: Iterable[CardRegister]) -> dict[str, int]:
        """By name, without those that the card is too old to have."""
        reads = {register.key: Message(Code.READ, register) for register in registers}
        values = zip(reads, self.ask_if_known(list(reads.values())), strict=True)
        return {name: value for name, value in values if value is not None}

    def _matches(self, plan: Plan, found_identity: int) -> bool:
        # A fingerprint reads the wall's files, and `serve` asks for the state again and again.
        if self._fingerprint is None or self._fingerprint[0] is not plan:
            self._fingerprint = plan, short_fingerprint(plan)
        (found,) = self.ask_if_known([Message(Code.READ, CardRegister.FINGERPRINT)])
        return found_identity == identity(plan) and found in (None, self._fingerprint[1])

    def _replies_to(self, requests: Sequence[Message], done: ShareDone | None) -> Iterator[Message]:
        for start in range(0, len(requests), MOST_IN_FLIGHT):
            batch = requests[start : start + MOST_IN_FLIGHT]
            yield from map(self._exchange(batch).__getitem__, batch)
            if done:
                done((start + len(batch)) / len(requests))

    def _exchange(self, requests: Sequence[Message]) -> dict[Message, Message]:
        replies: dict[Message, Message] = {}
        for attempt in range(TRIES):
            for request in requests:
                # A second request to detect would stop a walk test that the first has started.
                if request not in replies and not (attempt and request.item == CardRegister.DETECT):
                    self._channel.send(request.pack())
            deadline = time.monotonic() + self._timeout_s
            while (left_s := deadline - time.monotonic()) > 0:
                for reply in self._receive(left_s):
                    replies |= {r: reply for r in requests if _answers(reply, r)}
                if len(replies) == len(set(requests)):
                    return replies
        raise ToolError(
            f"no answer from {self._channel.name}",
            remedy="Check the cable, and that the card runs this wall file.",
        )

    def _receive(self, timeout_s: float) -> list[Message]:
        """A serial line also carries greetings, and hands messages over in pieces."""
        heard, replies, at = self._heard + self._channel.receive(timeout_s), [], 0
        while 0 <= (at := heard.find(REPLY_MARK, at)) <= len(heard) - MESSAGE_BYTES:
            reply = Message.unpack(heard[at : at + MESSAGE_BYTES])
            replies += [reply] if reply else []
            at += MESSAGE_BYTES if reply else 1
        self._heard = heard[at:] if at >= 0 else heard[-1:]
        return replies


def _answers(reply: Message, request: Message) -> bool:
    if reply[1:4] != request[1:4]:
        return False
    if reply.code == Code.REFUSED:
        return True
    return reply.code == request.code and (reply.code == Code.READ or reply == request)
