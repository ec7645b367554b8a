"""The flow around the tools, which are fakes here."""

import json
import threading
from dataclasses import replace
from fractions import Fraction

import pytest

from rxcard import api
from rxcard.boards.build import build_card
from rxcard.boards.catalog import find_board
from rxcard.boards.tools import yowasp
from rxcard.boards.tools.nextpnr import check_fit, place_and_route
from rxcard.config.errors import InputError, ToolError
from support.accidents import files_limited_to
from support.boards.toy_card import ToyCard, count
from support.managed.whole_card import universal
from support.walls import wall_tables

BOARD = find_board("icebreaker")


def build(folder, logic=count, board=BOARD, **options):
    return build_card(ToyCard(logic), Fraction(24_000_000), board, folder, **options)


def count_down(m, pins):
    m.d.sync += pins.eq(pins - 1)


def results(folder):
    return {p.name for p in folder.iterdir() if p.suffix == ".bin" or "report" in p.name}


def test_the_report_names_the_board_the_plan_and_the_tools(tools, tmp_path):
    build(tmp_path, summary={"refresh_hz": 3840})
    report = json.loads((tmp_path / "report.json").read_text())
    assert (report["board"], report["bitstream"]) == ("icebreaker", "card.bin")
    assert report["plan"] == {"refresh_hz": 3840}
    assert report["tools"].keys() == {"rxcard", "amaranth", "yosys", "nextpnr-ice40"}
    assert report["clocks"] == {"core": {"needed_hz": 24e6, "fmax_hz": 36e6}}
    assert {"card.pcf", "yosys.log", "nextpnr-ice40.log"} <= {p.name for p in tmp_path.iterdir()}


def test_only_a_change_is_rebuilt(tools, tmp_path):
    assert [build(tmp_path).rebuilt for _ in range(2)] == [True, False]
    assert tools.runs == ["yosys", "nextpnr-ice40", "icepack"]
    (tmp_path / "built.png").touch()
    assert build(tmp_path, count_down).rebuilt
    assert not (tmp_path / "built.png").exists()


def test_a_board_with_the_same_pins_takes_over_the_bitstream(tools, tmp_path):
    build(tmp_path)
    report = build(tmp_path, board=replace(BOARD, name="twin"))
    assert (report.rebuilt, report.board) == (False, "twin")
    assert json.loads((tmp_path / "report.json").read_text())["board"] == "twin"


@pytest.mark.parametrize("name", ["card.bin", "report.json"])
@pytest.mark.parametrize("damage", [b"", b"[]", b'{"format": 1}', b"\xff"])
def test_a_damaged_result_is_rebuilt(tools, tmp_path, name, damage):
    build(tmp_path)
    (tmp_path / name).write_bytes(damage)
    assert build(tmp_path).rebuilt
    assert (tmp_path / "card.bin").read_bytes() == tools.bitstream


def test_a_narrow_miss_tries_other_seeds(tools, tmp_path):
    tools.margins = {1: 0.95, 2: 0.8, 3: 1.0}
    assert build(tmp_path).seed == 3


@pytest.mark.parametrize(
    ("margin", "tries", "message"),
    [
        (0.95, 6, r"reaches 22.8 MHz at best, in 6 tries.*timing.clock by [56] %"),
        (0.5, 1, r"reaches 12 MHz\. .*from card.count to card.total.*timing.clock by 50 %"),
    ],
)
def test_a_miss_leaves_no_bitstream_not_even_the_last(tools, tmp_path, margin, tries, message):
    build(tmp_path, count_down)
    tools.runs, tools.margins = [], dict.fromkeys(range(100), margin)
    with pytest.raises(ToolError, match=f"core clock needs 24 MHz and {message}"):
        build(tmp_path)
    assert tools.runs.count("nextpnr-ice40") == tries
    assert results(tmp_path) == set()


@pytest.mark.parametrize(("name", "remedy"), [("memory", "memory.clock"), ("rgmii", "is fixed")])
def test_each_clock_has_a_remedy_of_its_own(tools, tmp_path, name, remedy):
    tools.rates_hz, tools.margins = (24e6, 125e6), {1: 0.5}
    with pytest.raises(ToolError, match=f"its {name} clock.*{remedy}"):
        place_and_route(BOARD, tmp_path, {"core": 24_000_000, name: 125_000_000}, print)


def test_a_universal_card_that_one_seed_cannot_place_tries_the_next(tools, tmp_path):
    board = replace(find_board("colorlight-5a-75b-v8.0"), is_universal=True)
    arguments = board, tmp_path, {"core": 24_000_000}, print
    tools.margins = {1: None, 2: 0.95, 3: None}
    assert place_and_route(*arguments).seed == 4
    for first, fault in [(None, "finds no place"), (0.95, "misses timing")]:
        tools.margins = dict.fromkeys(range(100)) | {1: first}
        with pytest.raises(ToolError, match=f'{fault}.*gateware = "fixed"'):
            place_and_route(*arguments)


def test_every_pll_rate_is_recognized_though_nextpnr_rounds_it(tools, tmp_path):
    for rate_hz in BOARD.target.core_rates_hz[1:]:
        pll = BOARD.pll_for(rate_hz)
        vco_ps = 10**12 // pll.pfd_hz // (pll.divf + 1)  # 33 MHz becomes 33.034.
        tools.rates_hz = (1e12 / (vco_ps << pll.divq),)
        placed = place_and_route(BOARD, tmp_path, {"core": rate_hz}, lambda _: None)
        assert placed.clocks["core"].needed_hz == rate_hz


def test_a_clock_that_was_not_timed_fails_the_build(tools, tmp_path):
    tools.rates_hz = (12e6,)
    with pytest.raises(ToolError, match="did not time the core clock"):
        build(tmp_path)


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ("Total LUT4s: 30000/24288 123%\nTRELLIS_COMB: 31000/ 24288 127%", "31,000 logic cells"),
        ("DP16KD:  57/  56  101%", r"57 block RAMs, and there are 56\. Make the wall"),
        ("ICESTORM_LC: 5100/ 5280 96%\nERROR: Unable to find legal placement", "fewer connectors"),
    ],
)
def test_what_ran_out_is_named(log, message):
    check_fit(BOARD, "ICESTORM_LC: 5100/ 5280 96%\nICESTORM_PLL: 1/ 1 100%")
    with pytest.raises(ToolError, match=message):
        check_fit(BOARD, log)


@pytest.mark.parametrize(
    ("status", "printed", "message"),
    [
        (-9, [], "signal 9, perhaps for want of memory"),
        (None, [], "gave no result in 3600 s"),
        (1, ["ERROR: No such cell.", "1 error"], "failed: No such cell. Its log is"),
        (1, ["Traceback", "thrown Wasm exception", ""], "failed: thrown Wasm exception"),
    ],
)
def test_a_failed_tool_gives_its_cause(tmp_path, monkeypatch, status, printed, message):
    monkeypatch.setattr(yowasp, "_run", lambda *_: (status, printed))
    with pytest.raises(ToolError, match=message):
        yowasp.run_tool("ecppack", [], tmp_path)
    assert (tmp_path / "ecppack.log").read_text().splitlines() == printed


@pytest.mark.parametrize("step", ["yosys", "nextpnr-ice40", "icepack"])
def test_an_interrupted_build_leaves_no_result(tools, tmp_path, step):
    def interrupt(tool):
        if tool == step:
            raise KeyboardInterrupt

    build(tmp_path, count_down)
    tools.before = interrupt
    with pytest.raises(KeyboardInterrupt):
        build(tmp_path)
    assert results(tmp_path) == set()


@pytest.mark.parametrize("room", [100, 200_000])
def test_a_full_disk_leaves_no_result(tools, tmp_path, room):
    tools.bitstream = bytes(room)  # The packer writes what fits, and says nothing.
    with pytest.raises(InputError, match="File too large"), files_limited_to(room):
        build(tmp_path)
    assert results(tmp_path) == set()
    assert list(tmp_path.glob("*.part*")) == []


def test_a_file_is_no_folder_to_build_in(tools, tmp_path):
    (tmp_path / "file").write_text("precious")
    for place in ("file", "file/below"):
        with pytest.raises(InputError, match=r"is a file|cannot be built in"):
            build(tmp_path / place)
    assert (tmp_path / "file").read_text() == "precious"


def test_a_second_build_waits_and_then_finds_the_work_done(tools, tmp_path):
    waiting, reports = threading.Event(), []

    def progress(news):
        if news.startswith("Waiting for another build"):
            waiting.set()

    second = threading.Thread(target=lambda: reports.append(build(tmp_path, progress=progress)))
    tools.before = lambda tool: tool == "icepack" and (second.start() or waiting.wait(30))
    assert build(tmp_path).rebuilt
    second.join()
    assert waiting.is_set()
    assert not reports[0].rebuilt


@pytest.mark.slow
def test_a_boards_universal_card_is_built_once_for_all_its_walls(tools, tmp_path, monkeypatch):
    monkeypatch.setenv("RXCARD_CACHE", str(tmp_path / "cache"))
    tools.rates_hz = 70e6, 100e6, 125e6
    walls = {"a": wall_tables("DP3252", (32, 8, 4)), "b": wall_tables("TM512AC", (4, 2))}
    first, second = (api.build(universal(wall), tmp_path / name) for name, wall in walls.items())
    assert tools.runs == ["yosys", "nextpnr-ecp5", "ecppack"]
    assert (first.rebuilt, second.rebuilt) == (True, False)
    assert second.bitstream == tmp_path / "b/card.bit"
    assert first.bitstream.read_bytes() == second.bitstream.read_bytes()
    assert json.loads((tmp_path / "b/report.json").read_text())["plan"]["chip"] == "TM512AC"
