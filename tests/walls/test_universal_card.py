"""The whole universal card, from its flash and its RGMII pins to the light.

The parts' own tests cover each chip and wiring. benchmarks/universal.py does all those here.
"""

from dataclasses import replace

import dpkt
import pytest

from rxcard import api
from rxcard.config.errors import InputError
from rxcard.host.management.configuring import running_image
from rxcard.planner.capacity import UNIVERSAL_CORE_HZ, flash_map
from rxcard.planner.universal.image import image_id
from rxcard.planner.universal.management import (
    NO_KEY,
    TRIAL_S,
    AddressSource,
    CardFlags,
    Operation,
    Order,
)
from rxcard.planner.universal.pins import STILL_BITS
from rxcard.planner.universal.sources import packed_image
from rxcard.sim.card.ethernet import as_captured, read_traffic
from rxcard.sim.card.universal import new_flash
from rxcard.sim.ethernet.dhcp import LEASED
from rxcard.sim.ethernet.frames import ddp_frames
from rxcard.sim.judge import judge
from rxcard.testing import assert_shows
from support.managed.card import KEY
from support.managed.whole_card import WholeCard, universal
from support.walls import BCM_TIMING, SPWM_TIMING, merged, random_picture, wall_tables

slow = pytest.mark.slow
STATIC = {"ethernet": {"address": "198.51.100.7/24"}}
SPWM = wall_tables("DP3252", (32, 8, 4), timing=SPWM_TIMING)
BCM = wall_tables("plain", (32, 8, 4), timing=BCM_TIMING, panel={"invert": ["oe", "r1"]})
DMX = wall_tables("TM512AC", (4, 2))
TURNED = merged(
    SPWM,
    panel={"chip": "DP3369S", "row_driver": "token"},
    chain=[
        {"connector": "J7", "panels": [{"x": 0, "y": 0, "rotate": 90}, {"x": 8, "y": 0}]},
        {"connector": "J2", "panels": [{"x": 8, "y": 8, "rotate": 180}]},
    ],
)
DARK_PINS = ("oe", "lat", "clk")


def id_of(plan):
    return image_id(packed_image(plan))


def test_a_card_with_dhcp_shows_what_is_sent_to_its_lease():
    card = WholeCard(universal(TURNED))
    card.shows_a_picture()
    status = card.find()
    assert (status.address, status.address_source) == (LEASED, AddressSource.DHCP)
    assert card.control.runs(card.plan)


def test_each_family_follows_another_and_the_panels_are_dark_between():
    card = WholeCard(universal(SPWM))
    card.shows_a_picture()
    for seed, tables in enumerate([DMX, BCM, SPWM]):
        old, before = card.plan, card.run.began_ps
        card.configure(universal(tables, input=STATIC if seed % 2 else None))
        card.run.update()
        pins = card.simulation.engine.trace().only(list(old.pins))
        pins = pins.between(before, card.run.began_ps - 10**6)
        resting = pins.between(pins.end - 10**7, pins.end)
        assert {pin: resting.level(pin).tolist() for pin in DARK_PINS} == {
            pin: [old.idle_levels[pin]] for pin in DARK_PINS
        }
        # That is enough for BCM. Fixtures, and chips with PWM, go on showing their last frame.
        assert old.chip.family == "latched" or not judge(pins, old, moving=True).light.any()
        card.shows_a_picture(seed)


def test_a_start_picture_is_saved_with_its_wall(tmp_path):
    from PIL import Image

    picture = random_picture(first := universal(SPWM))
    Image.fromarray(picture).save(file := tmp_path / "start.png")
    card = WholeCard(first)
    plan = universal(BCM, picture={"start": file})
    card.configure(plan, save=True)
    assert_shows(card.settled(), picture)
    *_, last_page, old_erased = card.flash.writes()
    cuts = [card.flash.cut(t) for t in (last_page.start_ps - 1, old_erased.end_ps)]

    assert_shows(WholeCard(plan, card.flash.state()).settled(), picture)
    started = [WholeCard(plan, flash).client().hello().image_id for flash in cuts]
    assert started == [id_of(first), id_of(plan)]


def test_a_blank_card_is_dark_takes_a_wall_and_leaves_its_flash_alone():
    plan = universal(SPWM)
    card = WholeCard(plan, new_flash(plan.target, b""))
    assert card.find(NO_KEY).flags == CardFlags(0)
    pins = card.simulation.engine.trace()
    assert len(pins.times) == 1 and pins.level("oe").all()
    card.simulation.run(float(2 ** (STILL_BITS - 1) / UNIVERSAL_CORE_HZ))
    assert len(card.simulation.engine.trace().changes("a", 1)) > 1  # The sweep must give way.
    card.configure(plan)
    card.shows_a_picture()
    with pytest.raises(InputError, match="has no key"):
        card.configure(plan, save=True)
    assert card.flash.writes() == []


def try_unconfirmed(card, client, plan):
    new = packed_image(plan)
    for at in range(0, len(new), 1024):
        client.ask(Operation.STAGE, at, new[at : at + 1024])
    client.ask(Operation.APPLY, image_id(new))
    assert client.hello().runs(image_id(new))
    card.run.hurry(millisecond_cycles=16)
    card.simulation.run(float(0.9 * TRIAL_S * 16_000 / UNIVERSAL_CORE_HZ))
    assert client.hello().is_on_trial
    card.simulation.run(float(0.2 * TRIAL_S * 16_000 / UNIVERSAL_CORE_HZ))
    assert CardFlags.UNDONE in client.hello().flags
    card.run.hurry(millisecond_cycles=0)


def test_a_wall_that_is_not_confirmed_is_undone():
    card = WholeCard(old := universal(SPWM))
    try_unconfirmed(card, client := card.client(), universal(BCM))
    assert running_image(client).pack() == packed_image(old)
    card.shows_a_picture()


def test_a_card_that_goes_back_to_blank_is_dark_and_takes_another_wall():
    """The parameters of the wall that was undone stay behind."""
    card = WholeCard(plan := universal(SPWM), new_flash(plan.target, b""))
    try_unconfirmed(card, card.client(NO_KEY), universal(BCM, input=STATIC))
    status = card.find(NO_KEY)
    assert (status.flags, status.address_source) == (CardFlags.UNDONE, AddressSource.DHCP)
    card.simulation.run(1e-3)
    pins = card.simulation.engine.trace()
    pins = pins.between(pins.end - 10**9, pins.end).only([*DARK_PINS, "j1_r1"])
    assert len(pins.times) == 1 and pins.level("oe").all()
    card.configure(plan)
    card.shows_a_picture()


def test_a_strangers_orders_change_nothing_and_the_show_goes_on():
    card = WholeCard(universal(SPWM, input=STATIC))
    status, began_ps = card.find(), card.run.began_ps
    card.send(picture := random_picture(card.plan))
    client, writes = card.client(), len(card.flash.writes())
    client.hello()
    erase = Order(Operation.ERASE_SECTOR, status.card, 0, flash_map(card.plan.target).slots[0])
    right = erase._replace(nonce=client._nonce)
    for order, key in [(right, NO_KEY), (right, KEY[::-1]), (erase, KEY)] * 5:
        card.channel.send(order.pack(key))
        card.simulation.run(100e-6)
    assert_shows(card.settled(), picture)
    assert (len(card.flash.writes()), card.run.began_ps) == (writes, began_ps)
    card.channel.send(right.pack(KEY))
    card.simulation.run(1e-3)
    assert len(card.flash.writes()) == writes + 1


@pytest.mark.parametrize("link", [None, STATIC])
def test_a_capture_finds_the_card_at_the_addresses_that_it_was_sent_to(link, tmp_path):
    plan, told = universal(SPWM, input=link), []
    real = universal(SPWM, input=STATIC).inputs.ethernet
    picture = random_picture(plan)
    with (file := tmp_path / "show.pcap").open("wb") as capture:
        for frame in ddp_frames(
            replace(real, mac=bytes.fromhex("02c0ffee0001")), picture.tobytes()
        ):
            dpkt.pcap.Writer(capture).writepkt(frame, 1)
    plan = as_captured(plan, file, told.append)
    traffic, card = read_traffic(file, plan), WholeCard(plan)
    card.simulation.ethernet.replay(traffic, plan)
    card.simulation.run(0.002)
    assert_shows(card.settled(), picture)
    assert traffic.warnings == []
    assert told == ["The card is simulated as if DHCP had given it 198.51.100.7."] * (link is None)


@slow
def test_the_verilog_is_the_same_for_every_wall():
    first, second = (api.verilog(universal(t, input=i)) for t, i in [(DMX, None), (TURNED, STATIC)])
    assert first == second
    assert "flash_cipo" in first and "j8_b2" in first
