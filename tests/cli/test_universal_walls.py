"""The commands that write or explain a wall file, when that is universal or uses DHCP."""

import pytest

from rxcard import api
from rxcard.config.errors import InputError
from rxcard.host.channels import open_channel
from support.command import rxcard
from support.managed.walls import universal_wall
from support.vendor_files import novastar


@pytest.fixture(params=["init", "import"])
def write(request, tmp_path):
    """The words of a command that writes the wall file which follows them."""
    (tmp_path / "panel.rcfgx").write_bytes(novastar())
    return ["init"] if request.param == "init" else ["import", tmp_path / "panel.rcfgx", "-o"]


def test_a_new_wall_is_universal_and_uses_dhcp(write, tmp_path):
    assert rxcard(*write, wall := tmp_path / "wall.toml", "--universal").status == 0
    assert api.plan(wall).inputs.ethernet.uses_dhcp
    assert rxcard("plan", wall, "--json").json["gateware"] == "universal"


def test_a_board_that_cannot_be_universal_writes_nothing(write, tmp_path):
    done = rxcard(*write, wall := tmp_path / "wall.toml", "--universal", "--board", "icebreaker")
    assert (done.status, wall.exists()) == (2, False) and "Leave out --universal" in done.err


def test_no_sender_is_given_a_made_up_address(tmp_path):
    protocols = ["ddp", "artnet", "sacn", "colorlight"]
    wall = universal_wall(tmp_path / "wall.toml", address="dhcp", name="left", protocols=protocols)
    told = rxcard("plan", wall).out
    assert "by DHCP, or else link-local; the card is called left" in told
    assert "from `rxcard discover`" in told and "reserve that address" in told
    assert "0.0.0.0" not in told + rxcard("plan", wall, "--json").out
    with pytest.raises(InputError, match="is needed for a card that gets its address by DHCP"):
        open_channel(api.plan(wall), None, 4048)
