"""The published JSON Schema is current, and agrees with rxcard about wall files."""

import json
import tomllib

import pytest
from jsonschema import Draft202012Validator

from support.command import rxcard
from support.outside import ROOT

SCHEMA = json.loads((ROOT / "docs/wall.schema.json").read_text("utf-8"))
FILES = [
    *sorted(ROOT.glob("examples/*.toml")),
    *(ROOT / f"tests/formats/1/{name}.toml" for name in ("wall", "grid", "dmx")),
]
PANEL = 'board = "icebreaker"\n[panel]\nchip = "DP3252"\nwidth = 64\nheight = 32\n'


def faults(text):
    errors = Draft202012Validator(SCHEMA).iter_errors(tomllib.loads(text))
    return [error.json_path for error in errors]


def test_the_published_schema_is_what_the_command_prints():
    Draft202012Validator.check_schema(SCHEMA)
    assert rxcard("schema").json == SCHEMA, "Run `rxcard schema > docs/wall.schema.json`."


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.name)
def test_it_accepts_every_example(file):
    assert faults(file.read_text("utf-8")) == []


@pytest.mark.parametrize(
    "more",
    [
        'scan = "1/16"\ngain = 1.0\ninvert = "oe"\nrext = "none"\nregisters = "seller.csv"',
        'wiring = { shift = "a", x = "a", y = "lane row", skip = [0], scan = "1/16" }',
        '[picture]\nwhite_balance = "90 %"\npatterns = "test"',
    ],
)
def test_it_accepts_the_short_forms(more):
    assert faults(PANEL + more) == []


@pytest.mark.parametrize(
    ("more", "place"),
    [
        ("widht = 3", "$.panel"),
        ("gain = [1, 1]", "$.panel.gain"),
        ("scan = 0", "$.panel.scan"),
        ("[picture]\nbrightness = 2", "$.picture.brightness"),
        ('[timing]\nedge = "both"', "$.timing.edge"),
    ],
)
def test_it_refuses_mistakes(more, place):
    assert faults(PANEL + more) == [place]
