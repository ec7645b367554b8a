"""`rxcard configure`, on a mock network."""

import json
from itertools import product

import numpy as np
import pytest
from PIL import Image

from rxcard import api
from rxcard.config.errors import InputError
from rxcard.host.management import watching
from rxcard.host.management.network import EVERYONE
from rxcard.planner.capacity import FlashMap
from rxcard.planner.universal.management import TRIAL_S, Operation
from rxcard.planner.universal.sources import packed_image
from support.command import rxcard
from support.managed.card import KEY, MockCard, StartUp, flashed
from support.managed.gateware import release
from support.managed.lossy import Mishaps
from support.managed.walls import BOARD, card_with, universal_wall
from support.outside import ROOT
from support.walls import wall_tables

PLACES = FlashMap(2 << 20)
CHANGING = Operation.STAGE, Operation.APPLY, Operation.CONFIRM
SAVING = Operation.READ, Operation.ERASE_SECTOR, Operation.PROGRAM


def image(wall):
    return packed_image(api.plan(wall))


def keyless(wall):
    return MockCard(flashed(api.plan(wall)).holding({PLACES.key: b"\xff" * 64}))


def test_a_wall_lasts_until_power_off_unless_it_is_saved(lan, card, old, new):
    done = rxcard("configure", new)
    assert (done.status, done.out) == (
        0,
        f"The card left (192.0.2.50) runs {new} until power-off.\n",
    )
    assert lan.now_s < 0.7
    lan.wait(2 * TRIAL_S)
    assert (card.image, card.flash.writes) == (image(new), [])
    card.power_cycle()
    assert card.image == image(old)
    for wall in (new, old, old, new):  # Into each slot in turn.
        lan.wait(1)
        assert rxcard("configure", wall, "--save", "--json").json["saved"]
        assert card.flash.violations.report() == []
        card.power_cycle()
        assert card.image == image(wall)


@pytest.mark.parametrize("seed", range(8))
def test_over_a_lossy_network(plug, card, tmp_path, seed):
    lan = plug(card, mishaps=Mishaps(seed))
    wall = universal_wall(tmp_path / "moved.toml", name="left", address="192.0.2.51")
    assert api.configure(wall, save=True)["card"]["address"] == "192.0.2.51"
    lan.wait(2 * TRIAL_S)
    assert card.image == StartUp(bytes(card.flash.contents)).image == image(wall)
    assert card.done.count(Operation.APPLY) == 1


@pytest.mark.parametrize("after", [*CHANGING, *SAVING])
def test_a_card_that_is_unplugged_is_not_reported_as_done(lan, card, old, new, after):
    card.before_order = lambda order: lan.cards.clear() if order.operation == after else None
    done = rxcard("configure", new, "--save", "--to", "192.0.2.50")
    card.advance(lan.now_s + TRIAL_S)
    saved = StartUp(bytes(card.flash.contents)).image
    assert {card.image, saved} <= {image(old), image(new)}
    assert (done.status, done.out) == (1, "") and "Error: " in done.err


@pytest.mark.parametrize(
    ("before", "has_key"), [*product(CHANGING, [True, False]), *product(SAVING, [True])]
)
def test_a_restart_at_any_order_is_survived(plug, old, new, before, has_key):
    plug(card := card_with(old) if has_key else keyless(old))

    def restart_once(order):
        if card.boots == 1 and order.operation == before:
            card.power_cycle()

    card.before_order = restart_once
    done = rxcard("configure", new, *["--save"] * has_key)
    assert (done.status, card.image, card.is_on_trial) == (0, image(new), False), done.err
    assert card.boots == 2


@pytest.mark.parametrize(
    ("link", "to", "address"),
    [
        ({"address": "192.0.2.60", "control_port": 4000}, "192.0.2.50", "192.0.2.60"),
        ({"address": "dhcp"}, "left", "192.0.2.99"),
        ({"address": "dhcp", "control_port": 4000}, None, "192.0.2.99"),
    ],
)
def test_the_card_is_followed_to_its_new_address(plug, old, tmp_path, link, to, address):
    lan = plug(card := card_with(old, lease="192.0.2.99/24"))
    wall = universal_wall(tmp_path / "wall.toml", **link)
    assert api.configure(wall, to, save=True)["card"]["address"] == address
    assert (EVERYONE in lan.sent_to) == (to != "192.0.2.50")
    lan.wait(2 * TRIAL_S)
    assert card.image == image(wall)


@pytest.mark.parametrize(
    ("link", "to", "told"),
    [
        ({"address": "198.51.100.7"}, "left", "could not be reached at 198.51.100.7"),
        ({"address": "dhcp"}, "left", "could not be reached at 169.254."),
        ({"address": "198.51.100.7"}, "192.0.2.50:29304", "give --to its name"),
    ],
)
def test_a_change_that_cuts_the_card_off_is_undone(lan, card, old, tmp_path, link, to, told):
    done = rxcard("configure", universal_wall(tmp_path / "wall.toml", **link), "--to", to, "--save")
    assert (done.status, done.out) == (1, "")
    assert told in done.err and "has undone the change and is left (192.0.2.50) again" in done.err
    assert (card.image, card.flash.writes) == (image(old), [])
    assert (EVERYONE in lan.sent_to) == (to == "left")
    assert rxcard("configure", old).status == 0


def test_a_card_can_be_sent_to_another_subnet_and_fetched_back(lan, card, old, tmp_path):
    away = universal_wall(tmp_path / "away.toml", address="198.51.100.7")
    further = universal_wall(tmp_path / "further.toml", address="203.0.113.7")
    # The second move cuts nothing off, so it needs no leave.
    for wall, *options in ([away, "--keep-unreachable"], [further], [old]):
        done = rxcard("configure", wall, "--save", *options)
        assert (done.status, "only by broadcast" in done.err) == (0, wall != old)
        lan.wait(2 * TRIAL_S)
        assert card.image == StartUp(bytes(card.flash.contents)).image == image(wall)


@pytest.mark.parametrize("address", ["192.0.2.50", "198.51.100.7"])
def test_a_trial_that_was_interrupted_does_not_block_the_next(lan, card, new, tmp_path, address):
    def interrupt(order):
        if card.is_on_trial:
            raise KeyboardInterrupt

    card.before_order = interrupt
    with pytest.raises(KeyboardInterrupt):
        api.configure(universal_wall(tmp_path / "wall.toml", address=address))
    card.before_order = lambda order: None
    assert rxcard("configure", new).status == 0
    assert (card.image, card.is_on_trial) == (image(new), False)


def test_a_slow_card_is_configured_and_saved(plug, card, new):
    plug(card, slowness=500)
    api.configure(new, "192.0.2.50", save=True)
    assert card.image == StartUp(bytes(card.flash.contents)).image == image(new)


def test_refusals_change_nothing(plug, card, old, new, tmp_path):
    (tmp_path / "other.key").write_text(KEY[::-1].hex())
    other_board = universal_wall(tmp_path / "other.toml", board="colorlight-5a-75e-v8.2")
    with release(0):
        earlier = card_with(old)
    for target, arguments, status, told in [
        (card, [new, "--key-file", tmp_path / "other.key"], 1, "has another key"),
        (card, [other_board], 2, f"is a {BOARD}"),
        (card, [ROOT / "examples/ethernet.toml"], 2, 'set gateware = "universal"'),
        (card, [new, "--timeout", "nan"], 2, "--timeout"),
        (card, [new, "--to", "192.0.2.51", "--timeout", "1"], 1, 'answers as "192.0.2.51"'),
        (earlier, [new], 2, "Run `rxcard update`"),
        (keyless(old), [new, "--save"], 2, "has no key"),
    ]:
        plug(target)
        done = rxcard("configure", *arguments)
        assert (done.status, done.out, target.done) == (status, "", []), done.err
        assert told in done.err
        assert not any(
            key.hex()[:8] in done.err or repr(key) in done.err for key in (KEY, KEY[::-1])
        )


def test_a_protected_flash_is_found_out(plug, old, new):
    state = flashed(api.plan(old))
    plug(card := MockCard(type(state)(**vars(state) | {"status": 0x1C})))
    done = rxcard("configure", new, "--save")
    assert done.status == 1 and "protected" in done.err and "It has taken the wall" in done.err
    assert card.image == image(new)


def test_a_wall_is_read_back_into_new_files_only(lan, card, tmp_path):
    pixels = np.random.default_rng(0).integers(256, size=(32, 64, 3), dtype=np.uint8)
    Image.fromarray(pixels).save(tmp_path / "logo.png")
    wall = universal_wall(tmp_path / "wall.toml", start="logo.png")
    api.configure(wall)
    copy = tmp_path / "copy" / "wall.toml"
    files = rxcard("configure", copy, "--read", "--json").json["files"]
    assert files == [str(copy), str(copy.with_name("logo.png"))]
    assert (copy.read_bytes(), image(copy)) == (wall.read_bytes(), card.image)
    assert "exists already" in rxcard("configure", copy, "--read").err
    assert "does not go with --read" in rxcard("configure", copy, "--read", "--save").err


def test_a_wall_of_tables_runs_but_has_no_file_to_give_back(plug, old, tmp_path):
    plug(card := card_with(universal_wall(old, address="dhcp"), lease="192.0.2.99/24"))
    tables = wall_tables("DP3252", (32, 8, 4), board=BOARD, gateware="universal")
    api.configure(tables)
    assert card.image == image(tables)
    with pytest.raises(InputError, match="not made from a wall file"):
        api.read_back(tmp_path / "copy.toml")


def test_a_plan_whose_file_has_changed_is_refused(lan, card, new):
    plan = api.plan(new)
    assert api.configure(plan)["card"]["configured"]
    universal_wall(new, brightness=0.25)
    with pytest.raises(InputError, match="has changed since it was planned"):
        api.configure(plan)


def test_watching_outlives_mistakes_and_power_cuts(lan, card, old, new, monkeypatch):
    shown, moved = [], {"name": "left", "address": "192.0.2.51"}

    def restart_and_edit():
        card.power_cycle()  # It is back at its old address.
        universal_wall(new, brightness=0.2, **moved)

    steps = [
        lambda: universal_wall(new, brightness=0.4, **moved),
        lambda: new.write_text("[panel"),
        new.unlink,
        lambda: universal_wall(new, address="198.51.100.7"),
        restart_and_edit,
        lambda: universal_wall(new, address="198.51.100.7"),
        lambda: universal_wall(new, brightness=0.1, name="right"),
    ]

    def edits(wall):
        for step in [lambda: None, *steps]:
            step()
            yield
            shown.append(
                wall.exists() and "[panel]" in wall.read_text() and card.image == image(wall)
            )
        raise KeyboardInterrupt

    monkeypatch.setattr(watching, "edits", edits)
    done = rxcard("configure", new, "--watch", "--json")
    assert shown == [True, True, False, False, False, True, False, True]
    addresses = [json.loads(line)["card"]["address"] for line in done.out.splitlines()]
    assert addresses == ["192.0.2.50", "192.0.2.51", "192.0.2.51", "192.0.2.50"]
    assert (done.status, done.err.count("Error: "), done.err.count("has undone")) == (0, 4, 2)


def test_edits_are_seen_however_an_editor_saves(tmp_path):
    wall, picture = universal_wall(tmp_path / "wall.toml", start="logo.png"), tmp_path / "logo.png"
    steps = []
    edits = watching.edits(wall, sleep=lambda _: steps.pop(0)())

    def idle():
        pass

    def replace():
        (tmp_path / "swap").write_bytes(wall.read_bytes())
        (tmp_path / "swap").replace(wall)

    next(edits)
    in_two_goes = [lambda: picture.write_bytes(b"1"), lambda: picture.write_bytes(b"12")]
    for saving in ([idle, replace], in_two_goes, [idle, idle, picture.unlink]):
        steps += [*saving, idle]
        next(edits)
        assert steps == []
    replace()  # While the last edit is being applied.
    steps.append(idle)
    next(edits)
    assert steps == []
