"""`rxcard send` on a stand-in for Linux's spidev, which keeps the rules of its documentation."""

import errno
import os
import sys
import time
from struct import unpack

import pytest
from PIL import Image

from rxcard import api, testing
from rxcard.host import spidev
from support.benches.frames import noise
from support.command import rxcard
from support.outside import compiler
from support.walls import SPWM_TIMING, plan_of, save_wall, start, wall_tables

fcntl = pytest.importorskip("fcntl")

SPI_IOC_WR = {0x40016B01: "mode", 0x40016B03: "bits", 0x40046B04: "speed"}
PICTURES = [noise(32, 8, seed) for seed in range(2)]
WALL = wall_tables(
    "DP3369S",
    (32, 8, 4),
    timing=SPWM_TIMING,
    picture={"patterns": ["test"]},
    input={"spi": {"clock": "20 MHz", "pause": "1 ms"}},
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_wall("wall.toml", WALL)
    save_wall("both.toml", WALL | {"input": WALL["input"] | {"serial": {}}})
    first, second = map(Image.fromarray, PICTURES)
    first.save("moving.png", save_all=True, append_images=[second], duration=10)
    (tmp_path / "spidev0.0").touch()
    (tmp_path / "bufsiz").write_text("500\n")
    monkeypatch.setattr(spidev, "BUFSIZ_FILE", tmp_path / "bufsiz")
    return tmp_path


class FakeSpidev:
    """Takes over the file "spidev0.0". `log` has its messages, and the seconds slept between."""

    def __init__(self, monkeypatch):
        self.settings, self.log, self._now, real_write = {}, [], 0.0, os.write
        inode = os.stat("spidev0.0").st_ino

        def ioctl(file, request, value):
            assert os.fstat(file).st_ino == inode
            self.settings[SPI_IOC_WR[request]] = unpack({1: "B", 4: "I"}[len(value)], value)[0]

        def write(file, data):
            if os.fstat(file).st_ino != inode:
                return real_write(file, data)
            if len(data) > 500:
                raise OSError(errno.EMSGSIZE, "Message too long")
            self.log.append(data)
            return len(data)

        def sleep(seconds):
            self._now += seconds
            self.log.append(seconds)

        monkeypatch.setattr(fcntl, "ioctl", ioctl)
        monkeypatch.setattr(os, "write", write)
        monkeypatch.setattr(time, "sleep", sleep)
        monkeypatch.setattr(time, "monotonic", lambda: self._now)


def test_what_is_sent_lights_the_simulated_wall_though_an_earlier_sender_broke_off(monkeypatch):
    compiler()
    with monkeypatch.context() as patches:
        device = FakeSpidev(patches)
        sent = rxcard("send", "wall.toml", "moving.png", "--to", "./spidev0.0", "--json").json
    assert (sent["protocol"], sent["frames"]) == ("spi", 2)
    assert device.settings == {"mode": 0, "bits": 8, "speed": 20_000_000}
    assert [len(each) for each in device.log if isinstance(each, bytes)] == [500, 268] * 2

    plan = plan_of(WALL)
    simulation = start(plan)
    simulation.run(1e-3)
    simulation.spi.send_message(bytes(100))
    for each in device.log:
        simulation.spi.send_message(each) if isinstance(each, bytes) else simulation.spi.rest(each)
    simulation.run(14e-3 + plan.settle_s)
    result = simulation.result()
    assert any(testing.shows(frame, PICTURES[0]) for frame in result.frames())
    testing.assert_shows(result, PICTURES[1])


def test_a_recording_is_the_bare_bytes_and_can_be_replayed(folder):
    compiler()
    assert rxcard("send", "wall.toml", "moving.png", "--record", "a.bin").status == 0
    assert (folder / "a.bin").read_bytes() == b"".join(each.tobytes() for each in PICTURES)
    testing.assert_shows(api.simulate("wall.toml", serial="a.bin"), PICTURES[1])
    with pytest.raises(
        api.InputError, match="has 4 bytes, and each SPI frame of this wall has 768"
    ):
        api.simulate("wall.toml", serial="bufsiz")


def test_a_card_with_two_links_goes_by_the_device_or_the_protocol(monkeypatch):
    FakeSpidev(monkeypatch)
    ways = {"--to ./spidev0.0": "spi", "--record a --protocol SPI": "spi", "--record a": "adalight"}
    for way, protocol in ways.items():
        sent = rxcard("send", "both.toml", "moving.png", *way.split(), "--json").json
        assert sent["protocol"] == protocol
    assert "SPI carries only pixels" in rxcard("control", "both.toml", "--to", "./spidev0.0").err


def refusal(*arguments):
    finished = rxcard("send", "wall.toml", "moving.png", *arguments)
    assert finished.status == 2
    return " ".join(finished.err.split())


def test_each_way_of_not_reaching_the_device_is_named(folder, monkeypatch):
    assert "--to: is needed for an SPI link" in refusal()
    assert "No such file" in refusal("--to", "./spidev9.9")
    assert "not an SPI device" in refusal("--to", "./bufsiz")
    assert (folder / "bufsiz").read_text() == "500\n"
    assert "cannot be sent on this card's SPI link" in refusal("--protocol", "ddp")
    with open("spidev0.0") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert "another program is sending" in refusal("--to", "./spidev0.0")

    def forbidden(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(fcntl, "flock", forbidden)
    assert "Join the group that owns it" in refusal("--to", "./spidev0.0")
    monkeypatch.setattr(sys, "platform", "darwin")
    assert "only through Linux's spidev" in refusal("--to", "./spidev0.0")
