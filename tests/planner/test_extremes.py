"""Whatever a wall file holds, it soon gives one refusal, or a card that keeps the file's word."""

import json
import random
import re

import pytest

from rxcard.config.errors import InputError
from rxcard.config.wall import Wall
from rxcard.planner.facts import facts
from rxcard.planner.universal.sources import packed_image
from support.extremes import BOARDS, CHIPS, EDGES, WRONG, elaborate, plan_or_refusal, wall_with

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FAMILY_KEYS = ("panel.", "timing.", "detect.")
EXPONENT = re.compile(r"\de[+-]\d")


def keys_of(schema, definitions, prefix=""):
    if "$ref" in schema:
        table = definitions[schema["$ref"].rpartition("/")[2]]
        for name, inner in table["properties"].items():
            yield from keys_of(inner, definitions, f"{prefix}.{name}")
    elif options := schema.get("anyOf") or [schema.get("items")] * ("items" in schema):
        for option in options:
            yield from keys_of(option, definitions, prefix)
    elif schema.get("type") != "null":
        yield prefix[1:]


def outcome(family, board, changes):
    """The plan, checked against its file; or None after a clear refusal."""
    plan = plan_or_refusal(wall_with(family, board, changes))
    if isinstance(plan, InputError):
        assert str(plan).isprintable()
        assert len(str(plan)) < 1000
        assert not re.search(r"pydantic|Fraction\(|\bNone\b", str(plan))
        assert not EXPONENT.search(re.sub(r'".*?"', "", str(plan))), "outside the user's own text"
        return None
    json.dumps([plan.summary(), facts(plan)], allow_nan=False)
    assert not EXPONENT.search(str([facts(plan), plan.warnings]))
    asked, driver = plan.wall.timing, plan.driver
    assert driver.frame_rate_hz >= 0.99 * (asked.frame_rate or 0)
    assert driver.refresh_hz >= 0.99 * (asked.refresh or 0)
    assert driver.gray_levels >= 2 ** (asked.gray_bits or 0)
    assert driver.clock_hz <= (asked.clock or driver.clock_hz)
    assert 0 < driver.duty <= 1
    return plan


def board_for(keys, chance):
    needs_more = any(key.startswith(("input.ethernet", "memory")) for key in keys)
    return BOARDS[1] if needs_more else chance.choice(BOARDS)


def test_every_key_has_its_extremes():
    schema = Wall.model_json_schema()
    definitions = schema["$defs"] | {"Wall": schema}
    assert set(keys_of({"$ref": "Wall"}, definitions)) == set(EDGES)


@pytest.mark.parametrize("key", EDGES)
def test_wrong_values(key):
    chance = random.Random(key)
    outcomes = [
        outcome(chance.choice(list(CHIPS)), board_for([key], chance), {key: value})
        for value in WRONG
    ]
    assert outcomes.count(None) >= len(WRONG) - 3


def combinations(seed, count):
    """Up to `count` plans, each with as many extremes piled on it as it would take."""
    chance = random.Random(seed)
    for number in range(count):
        family, board = list(CHIPS)[number % len(CHIPS)], chance.choice(BOARDS)
        kept, plan = {}, None
        keys = [key for key in EDGES if key.startswith("timing.")]
        for key in chance.sample(keys, 3) + chance.sample(list(EDGES), 5):
            changes = kept | {key: chance.choice(EDGES[key])}
            if found := outcome(family, board, changes):
                kept, plan = changes, found
        if plan:
            yield plan


@pytest.mark.parametrize("count", [12, pytest.param(60, marks=pytest.mark.slow)])
def test_odd_combinations(count):
    assert len([elaborate(plan) for plan in combinations(count, count)]) > count // 2


@pytest.mark.slow
@pytest.mark.parametrize("key", EDGES)
def test_the_edges_of_a_key_in_every_family(key):
    """A sample of the accepted plans is elaborated, since that takes most of the time."""
    chance = random.Random(key)
    families = CHIPS if key.startswith(FAMILY_KEYS) else [chance.choice(list(CHIPS))]
    for family in families:
        plans = [outcome(family, board_for([key], chance), {key: value}) for value in EDGES[key]]
        if plans := list(filter(None, plans)):
            elaborate(chance.choice(plans))


@pytest.mark.slow
def test_what_a_universal_card_is_planned_for_fits_its_parameters():
    chance, sizes = random.Random(0), []
    for key in chance.sample(list(EDGES), 30):
        changes = {"gateware": "universal", key: chance.choice(EDGES[key])}
        if plan := outcome(chance.choice(list(CHIPS)), BOARDS[1], changes):
            sizes.append(len(packed_image(plan)))
    assert len(sizes) > 5
