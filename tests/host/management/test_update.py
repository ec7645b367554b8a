"""`rxcard update`, and power cuts in it and in a save."""

from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from rxcard import api
from rxcard.planner.capacity import FlashMap
from rxcard.planner.universal.management import CardFlags
from rxcard.planner.universal.sources import packed_image
from rxcard.sim.models.boot import PREAMBLE
from support.command import rxcard
from support.managed.card import MockCard, StartUp, cuts, flashed
from support.managed.gateware import FPGA, bitstream, release
from support.managed.lossy import Mishaps
from support.managed.walls import BOARD, universal_wall
from support.walls import wall_plan

PLACES = FlashMap(2 << 20)


def built(wall, name="second"):
    (path := wall.with_name(f"{name}.bit")).write_bytes(bitstream(name, api.plan(wall)))
    return path


def stream(path):
    return FPGA.boot(path.read_bytes()).image.stream


def image(wall):
    return packed_image(api.plan(wall))


def starts(card):
    """The bitstream and the configuration of the next power-up, after which no bit may be weak."""
    state = card.flash.state()
    start = StartUp(state.contents)
    slot = PLACES.slots[CardFlags.SAVED_IN_1 in start.flags]
    used = range(len(start.bitstream)), range(slot, slot + len(start.image))
    assert not any(page in each for page in state.weak for each in used)
    return start.bitstream, start.image


def test_new_gateware_starts_at_the_next_power_on_with_the_saved_wall(lan, card, old, new):
    before = bytes(card.flash.contents)
    done = rxcard("update", new, "--bitstream", bit := built(new))
    assert done.status == 0 and "left has the gateware" in done.out, done.err
    assert "Writing the gateware: 0%" in done.err
    assert starts(card) == (stream(bit), image(old))
    assert card.flash.contents[PLACES.slots[0] :] == before[PLACES.slots[0] :]
    assert card.flash.violations.report() == []

    writes, told = len(card.flash.writes), []
    again = api.update(new, bitstream=bit, save=True, progress=told.append)
    assert (again["changed"], again["saved"]) == (False, True)
    assert starts(card) == (stream(bit), image(new))
    places = [write.addresses.stop for write in card.flash.writes[writes:]]
    assert max(at for at in places if at <= PLACES.slots[0]) == 4096
    assert "Comparing the gateware: 100%" in told


def test_without_a_bitstream_the_boards_own_is_built(lan, card, old, monkeypatch):
    monkeypatch.setattr(api, "build", lambda *_, **__: SimpleNamespace(bitstream=built(old)))
    assert rxcard("update", old, "--json").json["changed"]
    assert starts(card)[0] == stream(built(old))


@pytest.mark.parametrize("seed", range(3))
def test_over_a_lossy_network(plug, card, old, seed):
    plug(card, mishaps=Mishaps(seed))
    with release(2):
        api.update(old, bitstream=(bit := built(old)))
        assert starts(card) == (stream(bit), image(old))
    assert card.flash.violations.report() == []


def test_a_slow_card(plug, card, old):
    plug(card, slowness=500)
    api.update(old, "192.0.2.50", bitstream=built(old))
    assert starts(card)[0] == stream(built(old))


def test_a_saved_wall_is_planned_again_for_each_new_layout(lan, card, old, new):
    (gamma := old.with_name("gamma.csv")).write_text("\n".join(map(str, range(256))))
    old.write_text(old.read_text().replace("[picture]", '[picture]\ngamma = "gamma.csv"'))
    api.configure(old, save=True)
    for number in (2, 3, 4):
        with release(number):
            wanted = image(old)
            away = gamma.rename(gamma.with_name("away"))
            assert api.update(new, bitstream=built(new))["saved"]
            away.rename(gamma)
        card.power_cycle()
        lan.wait(1)
        assert (card.image, card.start.is_golden) == (wanted, False)


def test_going_back_to_earlier_gateware_finds_its_wall_still_saved(lan, card, old):
    first, wanted = built(old, "first"), card.image
    with release(2):
        api.update(old, bitstream=built(old))
        card.power_cycle()
        assert not api.update(old, "192.0.2.50", bitstream=first)["saved"]
    assert starts(card) == (stream(first), wanted)


def test_refusals_come_before_any_write(plug, old, tmp_path, monkeypatch):
    monkeypatch.setattr(api, "build", None)
    state, bit = flashed(api.plan(old)), built(old)
    other = universal_wall(tmp_path / "other.toml", board="colorlight-5a-75b-v7.0")
    (fixed := tmp_path / "fixed.bit").write_bytes(
        bitstream("fixed", wall_plan("DP3252", (32, 8, 4), board=BOARD))
    )
    (cut := tmp_path / "cut.bit").write_bytes(bit.read_bytes()[:-1])
    with release(2):
        later = built(old, "later")
    with release(0):
        tables = {"board": BOARD, "gateware": "universal"}
        no_sources = flashed(wall_plan("DP3252", (32, 8, 4), **tables))
    blank = b"\xff" * 2048
    for flash, arguments, told in [
        (state, [old, "--bitstream", built(other, "other")], f"v7.0, not {BOARD}"),
        (state, [other, "--bitstream", built(other, "other")], f"is a {BOARD}"),
        (state, [old, "--bitstream", fixed], "not the bitstream of a universal card"),
        (state, [old, "--bitstream", cut], "has changed since the build"),
        (state, [old, "--bitstream", later], "cannot plan a wall for gateware"),
        (state.holding({PLACES.golden: blank}), [old], "no golden image"),
        (state.holding({PLACES.jump: blank[:256]}), [old, "--bitstream", bit], "no golden image"),
        (state.holding({PLACES.key: blank}), [old], "has no key"),
        (no_sources, [old, "--bitstream", bit], "Add --save"),
    ]:
        plug(card := MockCard(flash))
        done = rxcard("update", *arguments)
        assert (done.status, card.flash.writes) == (2, []), done.err
        assert told in done.err


def test_an_update_that_loses_its_card_says_so(lan, card, old):
    card.before_order = lambda _: lan.cards.clear() if len(card.flash.writes) > 50 else None
    done = rxcard("update", old, "--bitstream", built(old))
    assert (done.status, done.out) == (1, "") and "The update is unfinished" in done.err
    assert StartUp(bytes(card.flash.contents)).is_golden


def test_an_update_that_is_interrupted_says_so(lan, card, old):
    def interrupt(order):
        if card.flash.writes:
            raise KeyboardInterrupt

    card.before_order = interrupt
    done = rxcard("update", old, "--bitstream", built(old))
    assert done.status != 0 and "The update is unfinished" in done.err


@pytest.mark.parametrize("saves_before", [0, 1, 2])
def test_a_cut_in_a_save_leaves_the_old_wall_or_the_new(lan, card, old, new, saves_before):
    """The old wall is in the first slot, in the second, or in the first with an older beside it."""
    older = universal_wall(old.with_name("older.toml"), brightness=0.1)
    for wall in [[], [old], [older, old]][saves_before]:
        api.configure(wall, save=True)
    card.power_cycle()
    api.configure(new, "192.0.2.50", save=True)
    found = {StartUp(state.contents).image for state in cuts(card.flash, 70, saves_before)}
    assert found == {image(old), image(new)}


@pytest.mark.parametrize("layout_changes", [False, True])
def test_a_cut_in_an_update_leaves_whole_gateware_with_its_wall(lan, card, old, layout_changes):
    api.update(old, bitstream=(second := built(old)))
    card.power_cycle()
    before = image(old)
    with release(2) if layout_changes else nullcontext():
        api.update(old, "192.0.2.50", bitstream=(third := built(old, "third one")))
        after = image(old)
    golden = stream(built(old, "first"))
    whole = {(golden, before), (stream(second), before), (stream(third), after)}
    found = set()
    for number, state in enumerate(cuts(card.flash, 100, 0)):
        start = StartUp(state.contents)
        found.add((start.bitstream, start.image))
        assert number % 10 or FPGA.boot_by_scan(state.contents).image.stream == start.bitstream
    assert (golden, before) in found and found <= whole


def test_the_preamble_changes_only_on_its_own(lan, card, old):
    """A cut in any other write then finds none. With one, the ECP5 might not fall back."""
    contents = bytearray(card.flash.contents[:65536])
    api.update(old, bitstream=built(old))
    for write in (each for each in card.flash.writes if each.addresses.start < 65536):
        before = bytes(contents)
        write.apply(contents, {})
        if PREAMBLE in before[:2048] or PREAMBLE in contents[:2048]:
            at = max(before.find(PREAMBLE, 0, 2048), contents.find(PREAMBLE, 0, 2048))
            assert (contents[:at], contents[at + 4 :]) == (before[:at], before[at + 4 :])


def test_an_update_goes_on_after_a_cut_and_leaves_no_weak_bit(plug, card, old):
    state = card.flash.state()
    with release(2):
        plug(card)
        api.update(old, bitstream=(bit := built(old)))
        writes = card.flash.writes
        zeroing = next(n for n, write in enumerate(writes) if write.addresses.start < 4096)
        for count in (0, zeroing - 1, zeroing, zeroing + 1, zeroing + 100, len(writes) - 1):
            plug(card := MockCard(state))
            card.cut_in_write = count
            api.update(old, bitstream=bit)
            assert (card.boots, starts(card)) == (2, (stream(bit), image(old)))
