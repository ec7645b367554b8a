"""Giving a card a wall, saving it there, and reading it back.

    STAGE ... -> APPLY -> (the card may move) -> CONFIRM at its new address -> save

A card that hears no CONFIRM goes back to the wall that it had. If the card could be reached by
unicast before, CONFIRM goes only that way, as pixels will. So a change that cuts it off is undone.
"""

from contextlib import suppress
from functools import partial

from rxcard.config.errors import InputError, ToolError
from rxcard.config.progress import Progress, silent
from rxcard.host.management.client import (
    NOBODY_ELSE,
    CardStatus,
    ManagementClient,
    OrderError,
    RestartError,
    despite_restarts,
)
from rxcard.host.management.flash import CardFlash, Stages, in_use, unseen
from rxcard.host.management.network import NoAnswerError, Peer, Reach, Route, is_nearby
from rxcard.planner.capacity import flash_map
from rxcard.planner.plan import Plan
from rxcard.planner.universal.configuration import layout_of
from rxcard.planner.universal.image import IMAGE_HEADER, ConfigurationImage, image_bytes, image_id
from rxcard.planner.universal.management import (
    MOST_DATA_BYTES,
    TRIAL_S,
    CardFlags,
    Operation,
    Outcome,
)

_LONGEST_IMAGE_BYTES = 16 << 20
_POLL_S, _UNICAST_S = 0.05, 1
_WAITING = "Waiting for the card at its new address, or for it to undo the change"


def check_universal(plan: Plan) -> None:
    if not plan.wall.is_universal:
        raise InputError(
            "is fixed, so this wall is built into its card",
            remedy='Use `rxcard flash`, or set gateware = "universal".',
            key="gateware",
            file=plan.wall.file,
        )


def check_board(status: CardStatus, plan: Plan) -> None:
    if not status.is_board(plan.target.name):
        raise InputError(
            f"is {plan.target.name}, and the card {status} is a {status.board}",
            remedy="Correct it, or name another card with --to.",
            key="board",
            file=plan.wall.file,
        )


def configure_card(
    client: ManagementClient,
    plan: Plan,
    image: bytes,
    *,
    save: bool = False,
    keep_unreachable: bool = False,
    stages: Stages = unseen,
    progress: Progress = silent,
    warn: Progress = silent,
) -> CardStatus:
    """Have the card run the plan's image for good, or raise an error that says how it stands.

    If the client's channel is a `Route`, it follows the card to its new address.
    """
    check_universal(plan)

    def job() -> CardStatus:
        status = client.hello()
        _check_card(status, plan)
        flash = CardFlash(client, flash_map(plan.target), stages) if save else None
        _Trial(client, plan, image, keep_unreachable, progress).run(stages)
        if flash:
            _save(flash, image, status.layout)
        return client.status

    status = despite_restarts(job)
    if isinstance(client.channel, Route) and not client.channel.is_direct:
        warn(f"This machine reaches the card {status} only by broadcast, so cannot send it pixels.")
    return status


def _check_card(status: CardStatus, plan: Plan) -> None:
    check_board(status, plan)
    if status.layout != layout_of(plan.target):
        raise InputError(
            f"the card {status} runs gateware from rxcard {status.version}, which takes "
            "configurations of another layout",
            remedy="Run `rxcard update`, and then switch the card off and on.",
        )
    if CardFlags.MEMORY_FAULTY in status.flags:
        remedy = "Check that the board's revision is the wall file's."
        raise ToolError(f"the SDRAM of the card {status} has failed its test", remedy=remedy)


def _save(flash: CardFlash, image: bytes, layout: int) -> None:
    try:
        flash.save(image, in_use(flash.saved(), layout))
    except ToolError as error:
        error.remedy += " It has taken the wall, but may start with the one that was saved before."
        raise


def find_again(client: ManagementClient[Route]) -> None:
    """After a pause, in which the card may have restarted at the address that it has saved."""
    with suppress(NoAnswerError, RestartError):
        if client.hello(_UNICAST_S) and client.channel.is_direct:
            return
    client.channel = client.channel.widened()
    narrow(client, despite_restarts(client.hello), only_nearby=True)


def narrow(client: ManagementClient[Route], status: CardStatus, *, only_nearby: bool) -> bool:
    """Go on by unicast to the card's own address, if it answers there."""
    wide, peer, answers = client.channel, status.peer, False
    if wide.reach is Reach.PINNED:
        return True
    if peer is None or (only_nearby and not is_nearby(wide.network, peer.host)):
        return False
    client.channel = wide.only(peer)
    try:
        with suppress(NoAnswerError):
            answers = bool(client.hello(_UNICAST_S))
    finally:
        client.channel = client.channel if answers else wide
    return answers


class _Trial:
    """One image's way into a card."""

    def __init__(
        self,
        client: ManagementClient,
        plan: Plan,
        image: bytes,
        keep_unreachable: bool,
        progress: Progress,
    ) -> None:
        assert plan.inputs.ethernet
        self._client, self._link, self._progress = client, plan.inputs.ethernet, progress
        self._image, self._id = image, image_id(image)
        self._route = client.channel if isinstance(client.channel, Route) else None
        """The way to the card before the change. None for a channel that always leads to it."""
        self._keep_unreachable = keep_unreachable

    @property
    def _needs_unicast(self) -> bool:
        return bool(self._route and self._route.is_direct and not self._keep_unreachable)

    def run(self, stages: Stages) -> None:
        try:
            self._end_another()
            try:
                self._begin(stages)
            except OrderError as error:
                if error.outcome != Outcome.DAMAGED:
                    raise
                self._begin(stages)  # A card with no key can restart unnoticed.
            self._confirm()
        except ToolError:
            if self._route:  # That is where the card will be again.
                self._client.channel = self._route
            raise

    def _end_another(self) -> None:
        """A card takes no image during a trial, such as one that Ctrl-C has left it in."""
        client = self._client
        if client.status.is_on_trial and (self._route is None or self._route.is_direct):
            self._send_confirm(client.status.image_id)  # It has just proved to be within reach.
        elif client.status.is_on_trial:
            self._progress("Waiting for the card to undo an earlier change")
            end_s = client.channel.now_s + self._longest_s
            while client.hello().is_on_trial and client.channel.now_s < end_s:
                client.pause(_POLL_S)
            find_again(client)
            self._route = client.channel

    def _begin(self, stages: Stages) -> None:
        client, link, done = self._client, self._link, stages("Sending the configuration")
        for at in range(0, len(self._image), MOST_DATA_BYTES):
            done(at / len(self._image))
            client.ask(Operation.STAGE, at, self._image[at : at + MOST_DATA_BYTES])
        if self._route:
            host = None if link.uses_dhcp else str(link.address.ip)
            client.channel = self._route.widened(host, link.control_port)
        with suppress(NoAnswerError):  # The new wall may have cut the answer off.
            client.ask(Operation.APPLY, self._id, is_done=self._has_been_tried)

    def _has_been_tried(self, status: CardStatus) -> bool:
        return self._is_on_trial(status) or CardFlags.UNDONE in status.flags

    def _is_on_trial(self, status: CardStatus) -> bool:
        return status.is_on_trial and status.runs(self._id)

    @property
    def _longest_s(self) -> float:
        return TRIAL_S + self._client.patience_s(Operation.HELLO)

    def _confirm(self) -> None:
        """Try for as long as the trial lasts, since an address by DHCP takes time."""
        client, began_s, tried = self._client, self._client.channel.now_s, None
        while self._is_on_trial(status := self._status()):
            is_direct = self._route and narrow(client, status, only_nearby=not self._needs_unicast)
            if is_direct or not self._needs_unicast:
                self._send_confirm(self._id)
                continue
            if (waited_s := client.channel.now_s - began_s) > self._longest_s:
                raise self._lost()
            if waited_s > _UNICAST_S:
                self._progress(_WAITING)
            tried = status.peer or tried
            client.pause(_POLL_S)
        if status.runs(self._id):
            return
        if CardFlags.UNDONE in status.flags:
            raise self._undone(status, tried)
        raise ToolError(f"the card {status} has not taken the wall", remedy=NOBODY_ELSE)

    def _status(self) -> CardStatus:
        with suppress(NoAnswerError):
            return self._client.hello(_UNICAST_S)
        self._progress(_WAITING)
        try:
            return self._client.hello(self._longest_s)
        except NoAnswerError as error:
            raise self._lost() from error

    def _send_confirm(self, image: int) -> None:
        """The card's status then shows whether it came in time."""
        try:
            self._client.ask(Operation.CONFIRM, image, is_done=lambda now: not now.is_on_trial)
        except NoAnswerError as error:
            raise self._lost() from error
        except OrderError:
            if self._client.hello().is_on_trial:
                raise

    def _undone(self, status: CardStatus, tried: Peer | None) -> ToolError:
        if tried:
            how = f"could not be reached at {tried.host}"
            remedy = "Give it an address in this machine's subnet, or add --keep-unreachable."
        else:
            how, remedy = (
                "was out of reach",
                "Check input.ethernet.address.",
            )
            if self._route and self._route.reach is Reach.UNICAST:
                remedy += " To follow it anywhere, give --to its name or its MAC address."
        return ToolError(
            f"with this wall the card {how}, so it has undone the change and is {status} again",
            remedy=remedy,
        )

    def _lost(self) -> NoAnswerError:
        return NoAnswerError(
            f"the card {self._client.status} was lost while it changed walls",
            remedy=f"Unless the change was confirmed, the card undoes it within {TRIAL_S} s. "
            "`rxcard discover` shows where it is.",
        )


def running_image(client: ManagementClient, stages: Stages = unseen) -> ConfigurationImage:
    """The configuration that the card runs."""

    def job() -> ConfigurationImage:
        if CardFlags.CONFIGURED not in (status := client.hello()).flags:
            remedy = "Give it one with `rxcard configure`."
            raise ToolError(f"the card {status} has no wall", remedy=remedy)
        recall, done = partial(client.ask, Operation.RECALL), stages("Reading the configuration")
        image = bytearray(recall(0, length=IMAGE_HEADER.size))
        size = image_bytes(bytes(image)) or 0
        while len(image) < size <= _LONGEST_IMAGE_BYTES and size % 8 == 0:
            done(len(image) / size)
            image += recall(len(image), length=min(size - len(image), MOST_DATA_BYTES))
        return ConfigurationImage.unpack(bytes(image))

    return despite_restarts(job)
