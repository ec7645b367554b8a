"""Orders over a bad link, to a slow card, and to one that is not the owner's."""

import random

import pytest

from rxcard import api
from rxcard.config.errors import ToolError
from rxcard.host.management.client import ManagementClient, OrderError, RestartError
from rxcard.host.management.network import NoAnswerError
from rxcard.planner.universal.management import Operation, Outcome
from support.managed.card import KEY, MockCard, flashed
from support.managed.lossy import LossyChannel, Mishaps
from support.managed.network import MockNetwork


def recalls(client, card, count):
    """Two lengths at each address, so that an earlier answer cannot pass for a later."""
    for number in range(count):
        at, length = 8 * (number // 2 % 3), 8 + 8 * (number % 2)
        assert client.ask(Operation.RECALL, at, length=length) == card.image[at : at + length]


@pytest.mark.parametrize("seed", range(3))
def test_each_order_gets_its_own_answer_over_a_lossy_channel(card, seed):
    channel = LossyChannel(MockNetwork(card).channel(), Mishaps(seed))
    recalls(ManagementClient(channel, KEY), card, 300)
    assert 300 < len(card.done) < 450
    assert channel.now_s < 3  # A loss costs milliseconds.


def test_damaged_datagrams_are_not_believed(card):
    network, rng = MockNetwork(card), random.Random(0)

    def flip_a_bit(data):
        bit = (rng.random() < 0.1) << rng.randrange(8 * len(data))
        return (int.from_bytes(data) ^ bit).to_bytes(len(data))

    network.meddle = flip_a_bit
    recalls(ManagementClient(network.channel(), KEY), card, 500)


@pytest.mark.parametrize("slowness", [300, 2000])
def test_a_slow_card_is_waited_for(card, slowness):
    network = MockNetwork(card, slowness=slowness)
    ManagementClient(network.channel(), KEY).ask(Operation.ERASE_BLOCK, 0x10000)
    assert card.done == [Operation.ERASE_BLOCK]
    assert network.now_s > 0.15 * slowness


def test_a_card_that_falls_silent_is_given_up(card):
    network = MockNetwork(card)
    client = ManagementClient(network.channel(), KEY, timeout_s=2)
    client.hello()
    network.cards.clear()
    with pytest.raises(NoAnswerError, match=r"no answer from the card left \(192.0.2.50\)"):
        client.ask(Operation.RECALL, length=8)
    assert 2 <= network.now_s < 3


def test_a_restart_is_noticed_and_the_client_goes_on(card):
    client = ManagementClient(MockNetwork(card).channel(), KEY)
    recalls(client, card, 1)
    card.power_cycle()
    with pytest.raises(RestartError):
        recalls(client, card, 1)
    recalls(client, card, 1)


def test_a_second_host_is_noticed(card):
    ours, theirs = (ManagementClient(MockNetwork(card).channel(), KEY) for _ in "12")
    ours.hello()
    recalls(theirs, card, 2)
    with pytest.raises(ToolError, match="nobody else"):
        recalls(ours, card, 1)
    assert len(card.done) == 2


def test_a_refusal_names_the_order(card):
    client = ManagementClient(MockNetwork(card).channel(), KEY)
    with pytest.raises(OrderError, match="refused the order ERASE_SECTOR at 0x100000") as refusal:
        client.ask(Operation.ERASE_SECTOR, 0x100000)
    assert refusal.value.outcome == Outcome.REFUSED


def test_a_card_with_another_key_gets_no_order(card):
    with pytest.raises(ToolError, match="has another key"):
        ManagementClient(MockNetwork(card).channel(), KEY[::-1]).ask(Operation.RECALL, length=8)
    assert card.done == []


def test_a_card_is_not_believed_to_have_lost_its_key(card, old):
    network = MockNetwork(card)
    (client := ManagementClient(network.channel(), KEY)).hello()
    state = flashed(api.plan(old))
    network.cards = [MockCard(state.holding({len(state.contents) - 8192: b"\xff"}))]
    with pytest.raises(ToolError, match="has another key"):
        client.hello()
