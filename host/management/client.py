"""Orders to a universal card, one at a time, over a link that loses, doubles and reorders.

An order is sent again, unchanged, until it is answered. The card runs it at most once, since that
uses up its nonce, and calls any further copy STALE. If only that word gets through, the outcome is
lost. The order is then given anew, unless the card's status shows that it is done.
"""

import secrets
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from hmac import compare_digest
from ipaddress import IPv4Address, IPv4Interface
from typing import Any, Generic, NamedTuple, Self, TypeVar

from rxcard.config.errors import ToolError
from rxcard.config.writing import printable
from rxcard.host.channels import TimedChannel
from rxcard.host.management.network import NoAnswerError, Peer
from rxcard.planner.universal.management import (
    EVERY_CARD,
    HELLO_BODY,
    NO_KEY,
    TAG_BYTES,
    AddressSource,
    CardFlags,
    Operation,
    Order,
    Outcome,
    tag,
)

T = TypeVar("T")
ChannelT = TypeVar("ChannelT", bound=TimedChannel)

TIMEOUT_S = 10
_FIRST_WAIT_S, _SHORTEST_WAIT_S, _BACKOFF = 0.02, 0.002, 1.5
_FEWEST_TRIES = 30
"""With a fifth of the packets lost each way, so many fail once in 10**13 orders."""
_BUSY_S: dict[int, float] = {Operation.ERASE_SECTOR: 0.4, Operation.ERASE_BLOCK: 2}
_USUAL_BUSY_S = 0.2
"""The longest that a real card may take over an order."""
_REAL_ROUND_TRIP_S, SLOWEST_CARD = 25e-6, 400
"""A longer round trip may be that of a simulated card, in which all else is as much slower."""
_ROUND_TRIPS_KEPT = 8
_WRONG_TAGS = 4
"""One may have been damaged on its way."""
_RESTARTS = 3
_BOARD_BYTES = 32

NOBODY_ELSE = "Check that nobody else is changing it."
_FAILURES: dict[int, tuple[str, str]] = {
    Outcome.REFUSED: ("refused the order {order}", NOBODY_ELSE),
    Outcome.DAMAGED: ("found the configuration damaged", "It runs the old one. Try again."),
    Outcome.NO_FLASH: (
        "has no key, and so leaves its flash alone",
        "`rxcard flash --persist` gives it one.",
    ),
    Outcome.FLASH_FAULT: (
        "cannot write its flash",
        "The flash may be write-protected: run `rxcard flash --persist --unprotect`.",
    ),
}


class CardStatus(NamedTuple):
    """What a card says in answer to HELLO. Anyone may have sent it: the texts are made harmless."""

    card: bytes
    """The ID that orders name it by."""
    flags: CardFlags
    address_source: AddressSource
    address: IPv4Interface | None
    mac: bytes
    control_port: int
    layout: int
    image_id: int
    fingerprint: int
    board: str
    version: str
    given_name: str

    @classmethod
    def of(cls, answer: Order) -> Self | None:
        """None unless it answers a HELLO. A later card may say more."""
        is_hello = (answer.operation, answer.outcome) == (Operation.HELLO, Outcome.DONE)
        if not is_hello or len(answer.data) < HELLO_BODY.size:
            return None
        _, flags, source, prefix, ip, *rest = HELLO_BODY.unpack_from(answer.data)
        source = AddressSource(source if source <= max(AddressSource) else AddressSource.NONE)
        address = IPv4Interface((ip, min(prefix, 32))) if _is_one_host(IPv4Address(ip)) else None
        fields = [*rest[:-3], *map(_text, rest[-3:])]
        return cls(answer.card, CardFlags(flags), source, address, *fields)

    @property
    def name(self) -> str:
        return self.given_name or f"rxcard-{self.mac[3:].hex()}"

    @property
    def peer(self) -> Peer | None:
        """Where it takes orders, once it has an address."""
        return self.address and Peer(str(self.address.ip), self.control_port)

    def is_board(self, name: str) -> bool:
        """The card has room for only the start of a long name."""
        return self.board.casefold() == _text(name.encode()[:_BOARD_BYTES]).casefold()

    def runs(self, image_id: int) -> bool:
        return CardFlags.CONFIGURED in self.flags and self.image_id == image_id

    @property
    def is_on_trial(self) -> bool:
        return CardFlags.ON_TRIAL in self.flags

    def summary(self) -> dict[str, Any]:
        """As the commands' JSON has it."""
        return {
            "name": self.name,
            "address": self.address and str(self.address.ip),
            "mac": self.mac.hex(":"),
            "board": self.board,
            "gateware": "universal",
            "control_port": self.control_port,
            "id": self.card.hex(":"),
            "version": self.version,
            "prefix_length": self.address and self.address.network.prefixlen,
            "address_source": self.address_source.name.lower(),
            "layout": f"{self.layout:08x}",
            "fingerprint": f"{self.fingerprint:08x}",
            **{name.lower(): flag in self.flags for name, flag in CardFlags.__members__.items()},
        }

    def __str__(self) -> str:
        return f"{self.name} ({self.address.ip if self.address else self.mac.hex(':')})"


def _is_one_host(ip: IPv4Address) -> bool:
    return not (ip.is_unspecified or ip.is_multicast or ip.is_reserved)


def _text(field: bytes) -> str:
    return printable(field.partition(b"\0")[0].decode(errors="replace")).strip()


def hello_order(card: bytes = EVERY_CARD) -> Order:
    """The answer repeats the address, so a random one tells it from any older answer."""
    return Order(Operation.HELLO, card, HELLO_BODY.size, secrets.randbits(32))


class OrderError(ToolError):
    """A card has answered an order with a failure."""

    def __init__(self, card: CardStatus, answer: Order) -> None:
        unknown = f"answered the order {{order}} with {answer.outcome}", "Upgrade rxcard."
        cause, remedy = _FAILURES.get(answer.outcome, unknown)
        order = f"{Operation(answer.operation).name} at {answer.address:#x}"
        super().__init__(f"the card {card} {cause.format(order=order)}", remedy=remedy)
        self.outcome = answer.outcome


class RestartError(ToolError):
    """A card has lost power, and with it all that is not in its flash."""


def despite_restarts(job: Callable[[], T]) -> T:
    """Begin a job again whenever the card does."""
    for _ in range(_RESTARTS):
        try:
            return job()
        except RestartError:
            continue
    return job()


class ManagementClient(Generic[ChannelT]):
    """Talks to one card: the one with the ID `card`, or else the first that answers.

    All waiting is by the channel's clock. `timeout_s` is the silence after which the card is given
    up, beyond the time that the order itself may take.
    """

    def __init__(
        self, channel: ChannelT, key: bytes, card: bytes = EVERY_CARD, timeout_s: float = TIMEOUT_S
    ) -> None:
        self.channel, self.timeout_s = channel, timeout_s
        self._owner_key, self._key, self._card, self._nonce = key, NO_KEY, card, 0
        self._status: CardStatus | None = None
        self._round_trips_s: dict[int, deque[float]] = defaultdict(
            lambda: deque(maxlen=_ROUND_TRIPS_KEPT)
        )

    @property
    def status(self) -> CardStatus:
        """As of the last `hello`."""
        return self._status or self.hello()

    def hello(self, timeout_s: float | None = None) -> CardStatus:
        """The card's status now. Raises a RestartError if it has restarted since it last spoke."""
        sent_s: dict[int, float] = {}

        def greeting() -> bytes:
            order = hello_order(self._card)
            sent_s[order.address] = self.channel.now_s
            return order.pack(NO_KEY)

        wrong_tags = 0
        for answer, message in self._answers(Operation.HELLO, greeting, timeout_s):
            if answer.address not in sent_s or not (status := CardStatus.of(answer)):
                continue
            # A card that once had a key is never believed to have lost it.
            key = self._owner_key if CardFlags.KEYED in status.flags else self._key
            if _is_signed(message, key):
                self._note_round_trip(Operation.HELLO, sent_s[answer.address])
                return self._adopt(status, key, answer.nonce)
            if (wrong_tags := wrong_tags + 1) == _WRONG_TAGS:
                remedy = "Name its key with --key-file, or flash it again over JTAG."
                raise ToolError(f"the card {status} has another key", remedy=remedy)
        raise self._silence()

    def ask(
        self,
        operation: Operation,
        address: int = 0,
        data: bytes = b"",
        *,
        length: int = 0,
        is_done: Callable[[CardStatus], bool] | None = None,
    ) -> bytes:
        """Have an order carried out, and return the `length` bytes of its answer.

        An order that must not be given twice needs `is_done`, which is asked if its answer is lost.
        """
        for _ in range(_FEWEST_TRIES):
            card = self.status.card
            order = Order(operation, card, len(data) or length, address, self._nonce, data)
            answer = self._exchange(order, length)
            self._nonce = answer.nonce
            if answer.outcome == Outcome.DONE:
                return answer.data
            if answer.outcome != Outcome.STALE:
                raise OrderError(self.status, answer)
            if answer.nonce > order.nonce + 1:  # Two hosts would spoil each other's writes.
                break
            if is_done and is_done(self.hello()):
                return b""
        raise ToolError(
            f"the card {self.status} is taking other orders in between",
            remedy=NOBODY_ELSE,
        )

    def patience_s(self, operation: int) -> float:
        """How long an order may go unanswered. A card that has been slow to greet gets longer."""
        hello_s = min(self._round_trips_s[Operation.HELLO], default=0)
        slowness = min(hello_s / _REAL_ROUND_TRIP_S, SLOWEST_CARD)
        busy_s = _BUSY_S.get(operation, _USUAL_BUSY_S) * max(slowness, 1)
        return max(self.timeout_s, 2 * _FEWEST_TRIES * hello_s) + busy_s

    def pause(self, seconds: float) -> None:
        until_s = self.channel.now_s + seconds
        while (left_s := until_s - self.channel.now_s) > 0:
            self.channel.receive(left_s)

    def _adopt(self, status: CardStatus, key: bytes, nonce: int) -> CardStatus:
        has_restarted = self._status and not self._follows(nonce)
        self._status, self._card, self._key, self._nonce = status, status.card, key, nonce
        if has_restarted:
            remedy = "Check its power supply, and run this again."
            raise RestartError(f"the card {status} restarted before it was done", remedy=remedy)
        return status

    def _follows(self, nonce: int) -> bool:
        """A card with no key counts no boots, so only its count of orders shows a restart."""
        return nonce >= self._nonce and nonce >> 32 == self._nonce >> 32

    def _exchange(self, order: Order, length: int) -> Order:
        """The order's own answer, or the word that the card is past its nonce."""
        packed, began_s = order.pack(self._key), self.channel.now_s
        for answer, message in self._answers(order.operation, lambda: packed):
            if answer.address != order.address or not _is_signed(message, self._key):
                continue
            if answer.outcome == Outcome.STALE and not self._follows(answer.nonce):
                self.hello()  # The card has restarted, or else this is a very late copy.
            elif _settles(answer, order, length):
                self._note_round_trip(order.operation, began_s)
                return answer
        raise self._silence()

    def _answers(
        self, operation: int, message: Callable[[], bytes], timeout_s: float | None = None
    ) -> Iterator[tuple[Order, bytes]]:
        """Send the message ever more seldom, and yield the card's answers to its operation."""
        patience_s = timeout_s or self.patience_s(operation)
        round_trip_s, channel = self._round_trip_s(operation), self.channel
        wait_s = max(2 * round_trip_s, _SHORTEST_WAIT_S)
        longest_wait_s = max(wait_s, self.timeout_s / _FEWEST_TRIES)
        end_s = channel.now_s + patience_s
        while channel.now_s < end_s:
            channel.send(message())
            again_s = min(channel.now_s + wait_s, end_s)
            wait_s = min(wait_s * _BACKOFF, longest_wait_s)
            while (left_s := again_s - channel.now_s) > 0:
                answer = Order.unpack(heard := channel.receive(left_s))
                is_ours = answer and self._card in (answer.card, EVERY_CARD)
                if answer and is_ours and answer.operation == operation:
                    yield answer, heard

    def _note_round_trip(self, operation: int, sent_s: float) -> None:
        self._round_trips_s[operation].append(self.channel.now_s - sent_s)

    def _round_trip_s(self, operation: int) -> float:
        """The shortest of the last few. The others may include the wait for a lost packet."""
        known = self._round_trips_s[operation] or self._round_trips_s[Operation.HELLO]
        return min(known, default=_FIRST_WAIT_S / 2)

    def _silence(self) -> NoAnswerError:
        who = f"the card {self._status}" if self._status else self.channel.name
        return NoAnswerError(f"no answer from {who}", remedy="Check its power and its cable.")


def _is_signed(message: bytes, key: bytes) -> bool:
    return compare_digest(message[-TAG_BYTES:], tag(key, message[:-TAG_BYTES]))


def _settles(answer: Order, order: Order, length: int) -> bool:
    """Late answers to earlier orders have an earlier nonce."""
    if answer.outcome == Outcome.WRONG_KEY:  # It is signed with ours, so a copy was damaged.
        return False
    if answer.outcome == Outcome.STALE:
        return answer.nonce > order.nonce
    if answer.outcome == Outcome.FLASH_FAULT:  # With no boot count, no nonce is good to use up.
        return answer.nonce - order.nonce in (0, 1)
    is_whole = answer.outcome != Outcome.DONE or len(answer.data) == length
    return is_whole and answer.nonce == order.nonce + 1
