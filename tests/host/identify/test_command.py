"""`rxcard identify` at the terminal, with a simulated panel and with the probe on a serial port."""

import io
import os
import select
import time
from contextlib import closing, contextmanager
from threading import Event, Thread
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from rxcard.boards.flash.jobs import Flasher
from rxcard.cli import interviewing
from rxcard.config.errors import ToolError
from rxcard.host.identify.panels import ProbeLink
from rxcard.planner import probe
from support.benches.probe import ProbeBench
from support.command import rxcard
from support.identify import (
    BOARD,
    ScriptedUser,
    assert_same_panel,
    identify,
    light_of,
    unknown_panel,
)
from support.walls import plan_of, save_wall

WALL = unknown_panel("plain", 16, 8, scan=2, row_driver="token", wiring="lower8", color_order="BGR")


@pytest.fixture(scope="module")
def plan():
    return plan_of(WALL)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    save_wall(tmp_path / "secret.toml", WALL)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def rehearse(monkeypatch, typed, *arguments):
    monkeypatch.setattr("sys.stdin", io.StringIO("".join(f"{line}\r\n" for line in typed)))
    return rxcard("identify", "--simulate", "secret.toml", *arguments)


def test_a_rehearsal_shows_the_light_and_ends_in_a_wall_file(plan, folder, monkeypatch):
    typed = identify(plan, folder)[1].typed
    finished = rehearse(monkeypatch, typed, "--view", "light.png", "--json")
    assert finished.json["questions"] == len(typed)
    assert (finished.json["row_driver"], finished.json["scan"]) == ("token", 2)
    assert "  0 RGYBMCWRGYBMCWRG" in finished.err
    assert np.asarray(Image.open(folder / "light.png")).max() == 255
    assert_same_panel(plan_of(folder / "wall.toml"), plan)
    assert "exists" in rehearse(monkeypatch, typed).err
    assert "Wrote wall.toml" in rehearse(monkeypatch, typed, "--force").out


@pytest.mark.parametrize("typed", [[], ["16x8", "q"]])
def test_leaving_early_writes_nothing(typed, folder, monkeypatch):
    assert rehearse(monkeypatch, typed).status == 1
    assert os.listdir() == ["secret.toml"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "--board: is needed"),
        (f"--board {BOARD}", "--to: is needed"),
        (f"--board {BOARD} --to secret.toml", "cannot be opened"),
        (f"--board {BOARD} --view a.png", "needs --simulate"),
        (f"--board {BOARD} --unprotect", "needs --persist"),
        (f"--board {BOARD} --no-backup", "needs --persist"),
        (f"--board {BOARD} --persist --no-backup --backup a.bin", "does not go with --backup"),
        (f"--board {BOARD} --loaded --pins 0:1:2:3", "does not go with --loaded"),
        (f"--board {BOARD} --loaded --persist", "does not go with --loaded"),
        ("--to /dev/ttyUSB0", "--board: is needed"),
        (f"--board {BOARD} --to COM3 --key-file k.toml", "--key-file: needs a universal card"),
        ("--simulate secret.toml --timeout 1", "--timeout: needs a universal card"),
        ("--simulate secret.toml --persist", "does not go with --simulate"),
        ("--simulate secret.toml -o secret.toml --force", "is read by this command"),
        ("--simulate secret.toml --view a.txt", "no picture format"),
        ("--simulate secret.toml --chip DP32", "not a known chip"),
        ("--simulate missing.toml", "missing.toml"),
    ],
)
def test_bad_arguments_are_refused_before_any_question(arguments, words, folder, monkeypatch):
    monkeypatch.setattr("serial.tools.list_ports.comports", list)
    finished = rxcard("identify", *arguments.split())
    assert finished.status == 2
    assert words in finished.err


class BoardOnATerminal:
    """The probe's gateware behind a pseudo-terminal, with a panel on its pins."""

    def __init__(self, plan):
        self._plan, self._bench = plan, ProbeBench()
        self.light = np.zeros((plan.layout.height, plan.layout.width, 3))

    def take(self, message):
        engine = self._bench.engine
        engine.forget()
        reply = self._bench.exchange(message)
        engine.run(0.01)
        if len(message) > 1:
            self.light = light_of(self._bench.trace(), self._plan)
        self.last_reply = reply
        return reply


@contextmanager
def terminal(take):
    """The name of a serial port whose far end is `take`."""
    far, near = os.openpty()
    done = Event()

    def serve():
        while not done.is_set():
            message = b""
            while select.select([far], [], [], 0.02)[0]:
                message += os.read(far, 1 << 16)
            if message:
                os.write(far, take(message))

    server = Thread(target=serve)
    server.start()
    try:
        yield os.ttyname(near)
    finally:
        done.set()
        server.join()
        os.close(far)
        os.close(near)


@pytest.fixture
def flashed(monkeypatch):
    """What would have been built and sent to the board."""
    calls = []

    def build(*_):
        calls.append("build")
        return SimpleNamespace(bitstream="probe.bit")

    monkeypatch.setattr("rxcard.boards.probe.build_probe", build)
    monkeypatch.setattr(Flasher, "load", lambda *_: calls.append("load"))
    monkeypatch.setattr(Flasher, "persist", lambda *_, **__: calls.append("persist"))
    return calls


def test_one_bitstream_identifies_a_panel_over_the_serial_port(plan, folder, flashed, monkeypatch):
    real = BoardOnATerminal(plan)
    monkeypatch.setattr(interviewing, "TerminalUser", lambda: ScriptedUser(lambda: real.light))
    with terminal(real.take) as port:
        finished = rxcard("identify", "--board", BOARD, "--to", port)
    assert finished.status == 0, finished.err
    assert_same_panel(plan_of(folder / "wall.toml"), plan)
    assert flashed == ["build", "load"]
    assert real.last_reply == b"i"


def test_the_icebreaker_must_have_its_flash_written(folder, flashed, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("q\n"))
    with terminal(lambda _: b"i") as port:
        refused = rxcard("identify", "--board", "icebreaker", "--to", port)
        assert (refused.status, flashed) == (2, [])
        assert "Add --persist to back up the flash" in refused.err
        rxcard("identify", "--board", "icebreaker", "--to", port, "--persist")
    assert flashed == ["build", "persist"]


def test_the_probe_goes_through_an_ft232rl_without_a_backup(folder, flashed, monkeypatch):
    def persist(flasher, bitstream, options):
        flashed.append((flasher._programmer.command_line([]), options.no_backup))

    monkeypatch.setattr(Flasher, "persist", persist)
    monkeypatch.setattr("sys.stdin", io.StringIO("q\n"))
    with terminal(lambda _: b"i") as port:
        options = ("--pins", "0:1:2:3", "--persist", "--no-backup")
        rxcard("identify", "--board", "colorlight-5a-75b-v8.0", "--to", port, *options)
    assert flashed == ["build", ("openFPGALoader --cable=ft232RL --pins=TXD:RXD:RTS:CTS", True)]


class ScriptedChannel:
    name = "port"

    def __init__(self, loads):
        self._loads, self._reply, self.sent = iter(loads), b"", []

    def send(self, data):
        self.sent.append(data[:1])
        self._reply = next(self._loads) if len(data) > 1 else b"p" if data == b"K" else b"i"

    def receive(self, timeout_s):
        reply, self._reply = self._reply, b""
        return reply


def test_a_damaged_program_is_sent_again_and_then_kept_playing(monkeypatch):
    monkeypatch.setattr(probe, "WATCHDOG_S", 0.04)
    channel = ScriptedChannel([b"d", b"", b"p"])
    with closing(ProbeLink(channel, 115200)) as link:
        link.show([0])
        deadline = time.monotonic() + 30
        while channel.sent.count(b"K") < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
    assert b"".join(channel.sent).startswith(b"SLSLSLKK")
    assert channel.sent[-1] == b"S"


def test_a_bad_or_silent_link_is_reported():
    with closing(ProbeLink(ScriptedChannel([b"d"] * 3), 115200)) as link:
        with pytest.raises(ToolError, match="damaged program 3 times"):
            link.show([0])
    silent = SimpleNamespace(name="port", send=lambda _: None, receive=lambda _: b"")
    with closing(ProbeLink(silent, 115200, patience_s=0.01)) as link:
        with pytest.raises(ToolError, match="does not answer"):
            link.show([0])
