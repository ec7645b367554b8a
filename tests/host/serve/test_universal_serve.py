"""A served universal card, and the commands that its owner runs. All share one compiled card."""

import json
import signal
import subprocess

import numpy as np
import pytest
from PIL import Image

from rxcard import api
from rxcard.boards.records import stamped
from rxcard.cli.interviewing import card_link
from rxcard.host.identify.interview import interview
from rxcard.planner.capacity import flash_map
from rxcard.planner.universal.management import key_in
from rxcard.sim.card.universal import empty_bitstream
from support.command import rxcard
from support.identify import ScriptedUser
from support.live import RXCARD, control, linear, picture_of, send, served
from support.managed.card import KEY, flashed
from support.managed.walls import KEY_FILE
from support.managed.whole_card import BOARD, universal
from support.walls import BCM_TIMING, SPWM_TIMING, merged, save_wall, wall_tables

RIGHT = wall_tables(
    "DP3252",
    (32, 16, 8),
    board=BOARD,
    gateware="universal",
    timing=SPWM_TIMING | {"refresh": 960, "gray_bits": 11},
    picture={"gamma": "srgb", "start": "black"},
    input={"ethernet": {"name": "left", "address": "198.51.100.7/24", "control_port": 4000}},
)
GUESS = wall_tables("plain", (16, 4, 2), board=BOARD, gateware="universal", timing=BCM_TIMING)
KEYED = ("--key-file", str(KEY_FILE))


def found(card):
    (only,) = rxcard("discover", "--to", card.places["control"], "--json").json["cards"]
    return only


def test_a_card_is_set_up_and_updated_and_outlives_a_kill(tmp_path):
    """It starts with a wrong guess at its panels, and uses DHCP."""
    right, flash = save_wall(tmp_path / "right.toml", RIGHT), tmp_path / "flash.bin"
    options, plan = ("--flash", str(flash), "--panels", str(right), *KEYED), api.plan(right)
    new = stamped(empty_bitstream("LFE5U-25F") + b"\xff", plan, api.board_of(plan))
    (bitstream := tmp_path / "new.bit").write_bytes(new)

    with served(tmp_path / "guess.toml", GUESS, *options, ending=signal.SIGKILL) as card:
        to, first = ("--to", card.places["control"], "--json"), found(card)
        assert (first["address_source"], first["width"], first["board"]) == ("dhcp", 16, BOARD)
        assert key_in(flash.read_bytes()[flash_map(plan.target).key :]) == KEY
        assert "that of right.toml is DP3252" in card.state()["warnings"]["panels"]
        before = flash.read_bytes()
        assert "has another key" in rxcard("configure", right, *to, "--save").err
        assert flash.read_bytes() == before

        assert rxcard("configure", right, *to, *KEYED).json["card"]["name"] == "left"
        card.wall = right
        send(card, 1, "ddp")  # One frame, while the slow card is still starting its wall.
        card.wait_for(linear(picture_of(1)))
        assert (card.state()["violations"], card.state()["warnings"]) == ({}, {})
        assert control(card, "control", "--brightness", 0.5)["matches_wall"]
        card.wait_for(linear(picture_of(1)) / 2)
        assert flash.read_bytes() == before

        assert rxcard("configure", back := tmp_path / "back.toml", "--read", *to, *KEYED).json
        assert back.read_text() == right.read_text()
        assert rxcard("update", right, *to, *KEYED, "--bitstream", bitstream).json["changed"]
        assert rxcard("configure", right, *to, *KEYED, "--save").json["saved"]
    assert flash.read_bytes().startswith(new)

    with served(tmp_path / "guess.toml", GUESS, *options) as card:
        again = found(card)
        assert (again["name"], again["address"], again["width"]) == ("left", "198.51.100.7", 32)
        assert again["mac"] == first["mac"]
        follows_edits(card, right)


def follows_edits(card, wall):
    """A start picture comes with the wall, and a file that is half written does no harm."""
    Image.fromarray(picture_of(2)).save(wall.with_name("start.png"))
    command = [*RXCARD, "configure", wall, "--watch", "--json", "--to", card.places["control"]]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, *KEYED], **pipes) as watcher:
        try:
            first = json.loads(watcher.stdout.readline())["card"]
            wall.write_text("[panel")
            assert any(line.startswith("Error") for line in watcher.stderr)
            save_wall(wall, merged(RIGHT, picture={"start": "start.png"}))
            assert json.loads(watcher.stdout.readline())["card"] != first
        finally:
            watcher.terminate()
    card.until(lambda state: not state["catching_up"])
    assert np.abs(linear(card.picture()) - linear(picture_of(2))).max() < 0.01


def with_a_damaged_key(contents):
    at = contents.rindex(KEY)
    return contents[:at] + b"\x01" + contents[at + 1 :]


@pytest.mark.parametrize(
    ("board", "spoil", "cause"),
    [
        (BOARD, lambda contents: contents[:-1], "this board's flash has 4,194,304"),
        (BOARD, lambda contents: contents[::-1], "is not the flash of a universal card"),
        (BOARD, with_a_damaged_key, "is damaged where it holds the card's key"),
        ("colorlight-5a-75e-v8.2", bytes, "is the flash of a colorlight-5a-75e-v8.2"),
    ],
)
def test_a_damaged_or_foreign_flash_is_refused_and_left_alone(board, spoil, cause, tmp_path):
    wall, flash = save_wall(tmp_path / "wall.toml", GUESS), tmp_path / "flash.bin"
    flash.write_bytes(contents := spoil(flashed(universal(GUESS, board=board)).contents))
    mode = flash.stat().st_mode
    done = rxcard("serve", wall, "--free-ports", "--flash", flash)
    assert done.status == 2 and cause in done.err and str(flash) in done.err
    assert (flash.read_bytes(), flash.stat().st_mode) == (contents, mode)
    assert sorted(tmp_path.iterdir()) == [flash, wall]


@pytest.mark.slow
def test_a_blank_cards_panel_is_identified_by_the_light_on_its_page(tmp_path):
    panel = merged(GUESS, panel={"chip": "DP3252", "color_order": "GRB"}, timing=None)
    panels, flash = save_wall(tmp_path / "panels.toml", panel), tmp_path / "flash.bin"
    flash.write_bytes(b"\xff" * flash_map(universal(GUESS).target).size)
    with served(tmp_path / "guess.toml", GUESS, "--flash", flash, "--panels", panels) as card:
        assert not found(card)["keyed"] and "no wall" in card.state()["notices"]["wall"]

        def look():
            card.until(lambda state: not state["catching_up"])
            return linear(card.picture())

        with card_link(card.places["control"], None, None, None) as (link, _, _):
            canvas = interview(link, ScriptedUser(look), None)[0].canvas
    assert (canvas.electronics.chip.family, canvas.lines, canvas.color_order) == ("spwm", 2, "GRB")
    assert not flash.read_bytes().strip(b"\xff")
