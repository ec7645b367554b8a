"""A small wall of each family, and extreme values for every key of the wall file."""

import copy
import signal
from contextlib import contextmanager
from math import inf, nan

from amaranth.hdl import Fragment

from rxcard.boards.catalog import find_board
from rxcard.config.errors import InputError
from rxcard.config.reading.toml import validate
from rxcard.config.wall import Wall
from rxcard.gateware.portable import PortableCard
from rxcard.planner.plan import make_plan
from rxcard.planner.universal.sources import packed_image
from support.walls import wall_tables

CHIPS = {
    "spwm": "DP3252",
    "gclk": "ICN2053",
    "rowpulse": "FM6373",
    "latched": "DP3246B",
    "my9366": "MY9366",
    "dmx": "TM512AC",
}
BOARDS = ("icebreaker", "colorlight-5a-75b-v8.0")
WRONG = [-1, -1e300, 1e300, 5e-324, 2**63 - 1, nan, inf, True, "", "?", "a\0.csv", [], [[]], {}]
"""Tried for every key, before the edges of its own range."""

_TIMES = [0, 1e-18, "1 ns", "7 us", "100 us", "1 ms", 1, 60, 3600]
_RATES = [0, 1, 1.5, 1000, 10**5, 10**6, 10**8, 10**9]
_SHARES = [0, 1e-18, 0.001, 0.999999, 1, 10**18]
_COLORS = [*_SHARES, [0, 1, 0], [1e-18, 1, 1]]
_COUNTS = [0, 1, 2, 3, 17, 512, 4096, 65535]
_ORDERS = ["BGR", "WBGR", "RRR"]
_FLAGS = [False]
_LONG = "x" * 5000
EDGES = {
    "format": [0, 1, 2],
    "gateware": ["universal", "Fixed"],
    "board": [_LONG, _LONG + ".toml", ".", "~nobody here/b.toml", "ulx3s-25f"],
    "panel.chip": ["plain", "FM6126A", "MBI5153", "x" * 190 + ".toml", ".toml", 3252],
    "panel.width": [*_COUNTS, 1 << 15],
    "panel.height": [*_COUNTS, 4, 16],
    "panel.scan": [*_COUNTS, 8, "1/0"],
    "panel.lanes": [*_COUNTS, 4, 5],
    "panel.row_driver": ["direct", "SM5368", "SM5266P", 138],
    "panel.wiring": ["serpentine", 1, 9999, ".", _LONG, _LONG + ".csv"],
    "panel.wiring.preset": [0, 17],
    "panel.wiring.file": [".", _LONG],
    "panel.wiring.shift": ["a99999999999"],
    "panel.wiring.x": ["a"],
    "panel.wiring.y": ["a"],
    "panel.wiring.skip": [[0], [0, 0], [200_000], list(range(16)), list(range(4096))],
    "panel.wiring.order": [[0], [1, 0], [1, 1], [200_000], list(range(16))[::-1]],
    "panel.wiring.tiles": [[[]], [[1]], [[2], [1]], [[1, 2]], [[3, 1], [4, 2]], [[0, 1]], [1, 2]],
    "panel.wiring.scan": _COUNTS,
    "panel.color_order": _ORDERS,
    "panel.invert": ["oe", ["clk", "lat", "oe", "a", "e", "r1", "b2"], ["oe", "oe"]],
    "panel.gain": [*_COLORS, 2],
    "panel.rext": [*_COLORS, 1000, "none"],
    "panel.current": _COLORS,
    "panel.supply": [*_SHARES, 3.3],
    "panel.registers": [
        *({key: value} for key in ("0x02", "0xff", "-1", "table") for value in (0, 255, nan, [[]])),
        *(_LONG, "0200 0200", {"9" * 5000: 1}),
    ],
    "panel.row_off_time": _TIMES,
    "panel.full_scale": [*_COUNTS, 8191],
    "panel.slot_offset": [0, 1, 15, 16],
    "panel.row_offset": [-255, 0, 1, 4, 255, 256],
    "panel.pin": ["clk", "e", "b2"],
    "panel.start_address": _COUNTS,
    "panel.stride": _COUNTS,
    "wall.columns": _COUNTS,
    "wall.rows": _COUNTS,
    "wall.start": ["bottom-left"],
    "wall.along": ["columns"],
    "wall.chains": _COUNTS,
    "wall.rows_per_chain": _COUNTS,
    "wall.columns_per_chain": _COUNTS,
    "wall.serpentine": _FLAGS,
    "wall.turn": _FLAGS,
    "wall.rotate": [-90, 45, 360],
    "wall.connectors": [["J1", "J1"], ["J99"], [1], ["J8"]],
    "chain.connector": ["J0", "J8", 1],
    "chain.panels.x": _COUNTS,
    "chain.panels.y": _COUNTS,
    "chain.panels.rotate": [-90, 45, 360],
    "chain.panels.mirror": _FLAGS,
    "chain.panels.color_order": _ORDERS,
    "chain.panels.gain": _COLORS,
    "canvas.width": _COUNTS,
    "canvas.height": _COUNTS,
    "canvas.x": _COUNTS,
    "canvas.y": _COUNTS,
    "timing.frame_rate": _RATES,
    "timing.exact_frame_rate": [True],
    "timing.refresh": _RATES,
    "timing.gray_bits": [0, 1, 2, 8, 16, 17],
    "timing.clock": _RATES,
    "timing.core_clock": [*_RATES, "12 MHz", "25.175 MHz"],
    "timing.passes": [*_COUNTS, 64, 65536],
    "timing.line_clocks": [*_COUNTS, 84, 65536],
    "timing.edge": ["dual"],
    "timing.phase": _SHARES,
    "timing.blanking": _TIMES,
    "timing.row_pulse": _TIMES,
    "timing.mode_command": ["never", "always"],
    "timing.baud": _RATES,
    "picture.gamma": [
        0,
        0.1,
        5,
        [1] * 256,
        [1e308] * 256,
        [5e-324] * 256,
        [nan] * 256,
        _LONG + ".",
    ],
    "picture.brightness": _SHARES,
    "picture.white_balance": _COLORS,
    "picture.dither": _FLAGS,
    "picture.start": ["black", "panels", ".", _LONG, _LONG + ".png"],
    "picture.patterns": ["panels", ["black", "black"]],
    "power.panel_white": _SHARES,
    "power.limit": _SHARES,
    "detect.at_power_up": _FLAGS,
    "detect.delay": _TIMES,
    "detect.step": _TIMES,
    "memory.frame_store": _FLAGS,
    "memory.clock": _RATES,
    "memory.phase": [0, 1, 359, 360],
    "input.stream": [True],
    "input.control": _FLAGS,
    "input.rgbw": _FLAGS,
    "input.when_stopped": ["blank"],
    "input.blank_after": _TIMES,
    "input.serial.baud": [0, 1200, 12_000_000],
    "input.serial.protocols": [["tpm2", "tpm2"]],
    "input.serial.pause": _TIMES,
    "input.serial.greeting": _FLAGS,
    "input.ethernet.address": ["192.0.2.1/0", "192.0.2.1/32", "192.0.2.1/33", "::1", "dhcp"],
    "input.ethernet.name": ["é" * 16, "é" * 17, "<b>&", " ", "a\nb", "192.0.2.1"],
    "input.ethernet.mac": ["00:00:00:00:00:00", "fe:ff:ff:ff:ff:ff"],
    "input.ethernet.port": [1, 2],
    "input.ethernet.protocols": [["sacn", "sacn"]],
    "input.ethernet.sender": ["192.0.2.50"],
    "input.ethernet.control_port": [0, 1, 4048, 65535],
    "input.ethernet.pause": _TIMES,
    "input.ethernet.sync_timeout": _TIMES,
    "input.ethernet.ddp_offset": [1, 2**31 - 1],
    "input.ethernet.first_universe": [0, 32767, 63999],
    "input.ethernet.artnet_first_universe": [0, 32767],
    "input.ethernet.sacn_first_universe": [1, 63999],
    "input.ethernet.channels_per_universe": [3, 4, 511],
    "input.ethernet.multicast": _FLAGS,
    "input.ethernet.colorlight_order": ["rgb"],
    "input.ethernet.colorlight_index": [255],
    "input.video.clock": [*_RATES, "165 MHz"],
    "input.video.format": [565, "RGB666", "444"],
    "input.video.edge": ["falling"],
    "input.video.de": ["low"],
    "input.video.pause": _TIMES,
    "input.spi.clock": [*_RATES, "30 MHz"],
    "input.spi.pause": _TIMES,
}
# What a key needs beside it before it has any effect.
_COMPANY = {
    "panel.current": {"panel.rext": 1000},
    "timing.row_pulse": {"panel.row_driver": "SM5368"},
    "canvas.": {"canvas.width": 16384, "canvas.height": 16384, "input.serial.baud": 115200},
    "power.": {"power.panel_white": 1, "power.limit": 0.5},
    "detect.": {"detect.at_power_up": True},
    "memory.": {"panel.width": 128, "wall.rows": 8, "wall.columns": 4, "input.serial.baud": 9600},
    "input.blank_after": {"input.when_stopped": "blank"},
    "input.ethernet.": {
        "input.ethernet.address": "192.0.2.50/24",
        "input.ethernet.protocols": ["ddp", "artnet", "sacn", "colorlight"],
    },
    "input.video.": {"board": "ulx3s-25f"},
    "input.spi.": {"board": "icebreaker"},
    "input.": {"input.serial.baud": 115200},
}


def wall_with(family, board, changes):
    """The tables of a small wall, with the values that `changes` gives by dotted key."""
    tables = wall_tables(CHIPS[family], (16, 8) if family == "dmx" else (16, 8, 4), board=board)
    settings = {"picture.patterns": ["test"]}
    for key in changes:
        for prefix, company in _COMPANY.items():
            settings |= company if key.startswith(prefix) else {}
    for key, value in copy.deepcopy(settings | changes).items():
        *path, name = key.split(".")
        table = tables
        for part in path:
            if part in ("chain", "panels"):
                table = table.setdefault(part, [{"panels": [{}]} if part == "chain" else {}])[0]
                continue
            if not isinstance(table.get(part), dict):
                table[part] = {}
            table = table[part]
        table[name] = value
    return tables


@contextmanager
def within(cpu_seconds):
    """Turn a hang into a failure. Only this process's own time counts, so load does not matter."""

    def give_up(*_):
        raise AssertionError(f"still at work after {cpu_seconds} s")

    previous = signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, cpu_seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


def plan_or_refusal(tables, cpu_seconds=5):
    with within(cpu_seconds):
        try:
            wall = validate(tables, Wall)
            return make_plan(wall, find_board(wall.board).target)
        except InputError as error:
            return error


def elaborate(plan, cpu_seconds=20):
    """A universal card's gateware is the same for every wall, so its image stands in."""
    with within(cpu_seconds):
        if plan.wall.is_universal:
            packed_image(plan)
        else:
            Fragment.get(PortableCard(plan), None)
