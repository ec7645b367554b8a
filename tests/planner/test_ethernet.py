import pytest

from rxcard.config.errors import InputError
from rxcard.planner.link_parameters import host_name, link_parameters, link_texts
from rxcard.planner.parameters import FixedOnlyError
from support.benches.ethernet import ALL, inputs_of


def test_one_link_carries_what_the_protocols_overheads_allow():
    """Pixels at 60 frames a second, in thousands."""
    rates = inputs_of((994, 600), protocols=ALL).frame_rates_hz
    pixels = {name: round(rate * 994 * 600 / 60_000) for name, rate in rates.items()}
    assert pixels == {"ddp": 660, "artnet": 596, "sacn": 504, "colorlight": 674}


def test_the_full_wall_needs_three_block_rams_and_under_50_mhz():
    plan = inputs_of((1024, 512)).ethernet
    assert plan.block_rams == 3
    assert plan.min_core_hz < 50_000_000


def test_a_window_takes_only_the_universes_that_reach_it():
    plan = inputs_of((170, 2), (340, 10), (170, 3), protocols=("sacn",), first_universe=100)
    assert plan.ethernet.universes_of["sacn"] == range(107, 110)


def test_each_protocol_may_have_a_first_universe_of_its_own():
    def firsts(**keys):
        return inputs_of((64, 32), protocols=ALL, **keys).ethernet.first_universe_of

    assert firsts() == {"artnet": 1, "sacn": 1}
    assert firsts(artnet_first_universe=0) == {"artnet": 0, "sacn": 1}
    assert firsts(first_universe=0, sacn_first_universe=7) == {"artnet": 0, "sacn": 7}


@pytest.mark.parametrize(
    ("first", "key", "value"),
    [(0, "sacn_first_universe", 1), (40000, "artnet_first_universe", 32755)],
)
def test_a_universe_out_of_range_is_refused_with_one_that_serves(first, key, value):
    with pytest.raises(InputError) as refusal:
        inputs_of((64, 32), protocols=ALL, first_universe=first)
    assert refusal.value.remedy == f"Set {key} = {value}."
    inputs_of((64, 32), protocols=ALL, first_universe=first, **{key: value})


def test_each_address_gives_a_mac_of_its_own():
    assert inputs_of((8, 8), address="192.0.2.51").ethernet.mac.hex() == "0200c0000233"


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"protocols": ("sacn",), "first_universe": 0}, "sACN has only 1 to 63999"),
        ({"protocols": ("artnet",), "first_universe": 32760}, "Art-Net has only 0 to 32767"),
        ({"control_port": 4048}, "belongs to a show protocol"),
        ({"canvas": (64, 32), "at": (1, 0)}, "does not lie within"),
    ],
)
def test_refusals(settings, cause):
    with pytest.raises(InputError, match=cause):
        inputs_of((64, 32), **settings)


@pytest.mark.parametrize(
    ("fits", "beyond", "keys", "cause"),
    [
        ((170, 2048), (170, 2049), {"protocols": ("sacn",)}, "sACN universes"),
        ((1700, 1638), (1700, 1639), {"protocols": ("artnet",)}, "the wall's universes"),
        (
            (512, 170),
            (512, 171),
            {"protocols": ("artnet",), "channels_per_universe": 512},
            "channels_per_universe",
        ),
    ],
)
def test_the_limits_of_a_universal_card(fits, beyond, keys, cause):
    link_parameters(inputs_of(fits, **keys)).checked()
    with pytest.raises(FixedOnlyError, match=cause):
        link_parameters(inputs_of(beyond, **keys)).checked()


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("left", "left"),
        ("Bühne, links!", "Buhne-links"),
        ("灯", ""),
        ("_a.b_", "a-b"),
        ("㎒" * 9 + "abc½", "MHz" * 9 + "abc1"),
    ],
)
def test_a_name_becomes_a_host_name(name, label):
    assert host_name(name) == label


def test_art_net_s_short_name_ends_between_two_letters():
    assert link_texts(inputs_of((8, 8), name="灯" * 7).ethernet)["short_name"].decode() == "灯" * 5
