"""Small universal walls, as files and as the cards that have been flashed with them."""

from functools import partial

from rxcard import api
from support.managed.card import MockCard, flashed
from support.outside import ROOT
from support.walls import save_wall, wall_tables

BOARD = "colorlight-5a-75b-v6.1"
"""Its flash is the smallest, and so the quickest to copy."""
KEY_FILE = ROOT / "tests/formats/universal/key.toml"


def universal_wall(path, *, board=BOARD, brightness=1, start=None, **link):
    """Write a wall file. `link` has keys of [input.ethernet]."""
    tables = partial(wall_tables, "DP3252", (64, 32, 16), board=board, gateware="universal")
    picture = {"brightness": brightness, "start": start}
    link = {"address": "192.0.2.50"} | link
    return save_wall(path, tables(picture=picture, input={"ethernet": link}))


def card_with(wall, *, lease=None, **options):
    return MockCard(flashed(api.plan(wall), **options), lease)
