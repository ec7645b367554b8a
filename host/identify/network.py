"""A panel on a universal card, whose probe is steered through the management protocol.

HOLD until it is idle -> PROBE_WORDS ... -> LOAD -> KEEP, four times a second -> STOP
"""

from collections.abc import Sequence
from contextlib import suppress
from struct import pack

from rxcard.config.errors import ToolError
from rxcard.host.identify.panels import Keeper
from rxcard.host.management.client import (
    NOBODY_ELSE,
    SLOWEST_CARD,
    ManagementClient,
    OrderError,
    RestartError,
    despite_restarts,
)
from rxcard.host.management.network import NoAnswerError
from rxcard.planner.probe import WATCHDOG_S, Reply, Request
from rxcard.planner.universal.management import MOST_DATA_BYTES, Operation, Outcome

_WORD_BYTES, _UNIT_BYTES = 4, 8
_POLL_S, _SLOWEST_POLL_S = 0.005, float(WATCHDOG_S / 4)


class NetworkProbeLink:
    """Loads programs into a card's probe, and keeps each one playing while the user thinks.

    From the start to `close`, the card's own wall is kept off the pins, since it may be a wrong
    guess at this very panel.
    """

    def __init__(self, client: ManagementClient, keep_every_s: float | None = None) -> None:
        self._client = client
        self._words: Sequence[int] = ()
        self._fed_s, self._has_lapsed, self._is_lost = client.channel.now_s, False, False
        self._request(Request.HOLD)
        self._keeper = Keeper(self.keep, keep_every_s)

    def show(self, words: Sequence[int]) -> None:
        with self._keeper.lock:
            self._words = ()
            despite_restarts(lambda: self._load(words))
            self._words = words

    def keep(self) -> None:
        """A trial that an outage has ended is played again, or the user would report darkness."""
        with suppress(ToolError):  # If it lasts, the next `show` meets the fault and reports it.
            try:
                is_playing = self._request(Request.KEEP if self._words else Request.HOLD)
            except RestartError:
                is_playing, self._has_lapsed = False, True
            # A program that ends for any other reason was cut short by the card's guard.
            if self._words and self._has_lapsed and not is_playing:
                self._load(self._words)

    def close(self) -> None:
        """Give the pins back. If the link has failed, the probe's watchdog does that."""
        self._keeper.close()
        if not self._is_lost:
            with suppress(ToolError):
                self._request(Request.STOP)

    def _load(self, words: Sequence[int]) -> None:
        self._end_program()
        data = pack(f">{len(words)}I", *words)
        data += bytes(-len(data) % _UNIT_BYTES)
        for at in range(0, len(data), MOST_DATA_BYTES):
            piece = data[at : at + MOST_DATA_BYTES]
            self._client.ask(Operation.PROBE_WORDS, at // _WORD_BYTES, piece)
        self._fed_s, self._has_lapsed = self._client.channel.now_s, False
        try:
            self._request(Request.LOAD)
        except OrderError as error:
            # If its answer was lost, LOAD has been given twice.
            if error.outcome != Outcome.REFUSED or not self._request(Request.KEEP):
                raise

    def _end_program(self) -> None:
        """The guard sees to it within `WATCHDOG_S`, but a simulated card's time runs slowly."""
        client, began_s = self._client, self._client.channel.now_s
        while self._request(Request.HOLD):
            waited_s = client.channel.now_s - began_s
            if waited_s > WATCHDOG_S * SLOWEST_CARD:
                cause = f"the probe of the card {client.status} does not stop"
                raise ToolError(cause, remedy=NOBODY_ELSE)
            client.pause(min(_POLL_S + waited_s / 8, _SLOWEST_POLL_S))

    def _request(self, request: Request) -> bool:
        """Whether a program plays after it."""
        channel = self._client.channel
        sent_s = channel.now_s
        try:
            answer = self._client.ask(Operation.PROBE, request, length=_UNIT_BYTES)
        except NoAnswerError:
            self._is_lost = True
            raise
        self._has_lapsed |= channel.now_s - self._fed_s > WATCHDOG_S
        self._fed_s, self._is_lost = sent_s, False
        return answer[0] == Reply.PLAYING
