"""Runs `rxcard serve`, talks to its card, and opens its page in headless Chromium."""

import io
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
from PIL import Image

from support.command import rxcard
from support.outside import compiler, program
from support.walls import merged, save_wall, wall_tables

SERIAL_WALL = wall_tables(
    "DP3252",
    (32, 16, 8),
    timing={"frame_rate": 240, "refresh": 1920, "gray_bits": 11},
    picture={"gamma": "srgb", "patterns": ["test", "red"]},
    power={"panel_white": "4 A", "limit": "2.4 A"},
    input={"serial": {"baud": 3_000_000, "pause": "1 ms"}},
)
BOTH_WALL = merged(
    SERIAL_WALL,
    board="colorlight-5a-75b-v8.0",
    input={"ethernet": {"address": "192.0.2.50/24", "protocols": ["ddp", "artnet", "sacn"]}},
)
RXCARD = [sys.executable, "-c", "from rxcard.cli.main import main; main()"]
DIRECT = build_opener(ProxyHandler({}))


def picture_of(seed):
    """No level is so dark that the gray words merge, and the power limit leaves it alone."""
    return np.random.default_rng(seed).integers(48, 256, size=(16, 32, 3), dtype=np.uint8)


def payload(frame):
    """Of a UDP datagram in its Ethernet frame."""
    return frame[42:]


def linear(picture):
    level = np.asarray(picture) / 255
    return np.where(level <= 0.04045, level / 12.92, ((level + 0.055) / 1.055) ** 2.4)


def assert_lit(result, light):
    """Each LED is within a gray step of this share of white."""
    assert result.broken_rules == []
    assert np.abs(result.light / result.white - light).max() < 1.5 / result.plan.driver.gray_levels


class Served:
    def __init__(self, wall, places, process):
        self.process = process
        self.wall, self.places, self.url = wall, places, places["page"]

    def state(self):
        return json.load(DIRECT.open(f"{self.url}state"))

    def picture(self):
        return np.array(Image.open(io.BytesIO(DIRECT.open(f"{self.url}wall.png").read())))

    def until(self, condition):
        """The first state for which the condition holds."""
        deadline = time.monotonic() + 90
        while not condition(state := self.state()):
            assert time.monotonic() < deadline, state
            time.sleep(0.02)
        return state

    def wait_for(self, light):
        deadline = time.monotonic() + 90
        while (error := np.abs(linear(self.picture()) - light).max()) > 0.01:
            assert time.monotonic() < deadline, f"the wall is still off by {error}"
            time.sleep(0.05)


@contextmanager
def served(wall, tables, *options, ending=signal.SIGTERM):
    compiler()
    save_wall(wall, tables)
    command = [*RXCARD, "serve", os.fspath(wall), "--free-ports", "--json", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Served(wall, json.loads(process.stdout.readline()), process)
        finally:
            process.send_signal(signal.SIGCONT)
            process.send_signal(ending)
    assert process.returncode == (-ending if ending == signal.SIGKILL else 128 + ending)


def send(card, seed, to, *options):
    Image.fromarray(picture_of(seed)).save(file := card.wall.with_name("picture.png"))
    assert rxcard("send", card.wall, file, "--to", card.places[to], *options).status == 0


def control(card, to, *options):
    place = ("--to", card.places[to], "--timeout", 60, "--json")
    return rxcard("control", card.wall, *place, *options).json


QUIET_BROWSER = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
]


@contextmanager
def opened(card, *, width=1000, outage=False):
    """The card's page in a browser, and Playwright's `expect`. The page must log nothing.

    With `outage`, it may log requests that failed.
    """
    playwright = pytest.importorskip("playwright.sync_api")
    playwright.expect.set_options(timeout=60_000)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program("chromium"), args=QUIET_BROWSER)
        tabs = browser.new_context(viewport={"width": width, "height": 800})
        page, complaints = tabs.new_page(), []
        page.on("pageerror", complaints.append)
        page.on("console", complaints.append)
        page.goto(card.url)
        yield page, playwright.expect
        browser.close()
    assert [
        c for c in map(str, complaints) if not (outage and "Failed to load resource" in c)
    ] == []
