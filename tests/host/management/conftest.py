from dataclasses import replace

import pytest

from rxcard import api
from rxcard.config.keys import default_key_file
from rxcard.host.management import network
from rxcard.planner.plan import make_plan
from support.managed.network import MockNetwork
from support.managed.walls import KEY_FILE, card_with, universal_wall

_PLANS = {}


@pytest.fixture(autouse=True)
def plan_each_wall_once(monkeypatch):
    """Planning would take most of these tests' time. A wall that names a file is planned anew."""

    def remembered(wall, *arguments):
        if not wall.file or any(suffix in repr(wall) for suffix in (".csv", ".png")):
            return make_plan(wall, *arguments)
        if repr(wall) not in _PLANS:
            _PLANS[repr(wall)] = make_plan(wall, *arguments)
        plan = _PLANS[repr(wall)]
        return replace(plan, wall=plan.wall.placed_at(wall.file))

    monkeypatch.setattr(api, "make_plan", remembered)


@pytest.fixture(autouse=True)
def owners_key(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("RXCARD_CONFIG", str(tmp_path_factory.mktemp("configuration")))
    default_key_file().touch(0o600)
    default_key_file().write_bytes(KEY_FILE.read_bytes())


@pytest.fixture
def plug(monkeypatch):
    """Puts cards on a mock network, which takes the place of this machine's own."""

    def plug(*cards, **options):
        mock = MockNetwork(*cards, **options)
        monkeypatch.setattr(network, "UdpNetwork", lambda: mock)
        return mock

    plug()
    return plug


@pytest.fixture
def old(tmp_path):
    return universal_wall(tmp_path / "old.toml", name="left")


@pytest.fixture
def new(tmp_path):
    return universal_wall(tmp_path / "new.toml", name="left", brightness=0.5)


@pytest.fixture
def card(old):
    return card_with(old)


@pytest.fixture
def lan(plug, card):
    return plug(card)
