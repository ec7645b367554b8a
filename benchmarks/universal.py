"""The whole universal card, from RGMII to light: python benchmarks/universal.py [PART ...]

    chips, rows, wirings, turns   each wall is configured over the one before, on one compiled card
    large                         the largest walls, sent at 60 frames a second over gigabit
    edit                          from saving the wall file to new light
    cuts                          power cuts in a save and in an update
    loss                          a fifth of the packets lost, doubled and reordered
    replay                        recorded orders, sent again after power cuts

A wall's total light is compared with what the plan of its fixed build promises. With --fixed, that
build is compiled and simulated, and each LED is compared. It fails unless every case passes.
"""

import argparse
import csv
import os
import sys
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from configuring import times_to_apply
from full_wall import turned_chains

from rxcard import api
from rxcard.config.chips.catalog import list_chips
from rxcard.config.rows import SCHEMES
from rxcard.host.management.client import ManagementClient
from rxcard.host.management.configuring import configure_card
from rxcard.host.management.finding import LISTEN_S
from rxcard.host.management.updating import NewGateware, update_card
from rxcard.planner.plan import Plan
from rxcard.planner.universal.configuration import layout_of
from rxcard.planner.universal.image import image_id
from rxcard.planner.universal.management import ORDER_MARK, Operation, Order, Outcome
from rxcard.planner.universal.sources import packed_image
from rxcard.sim.ethernet.frames import ddp_frames
from rxcard.sim.models.flash import FlashState
from rxcard.testing import assert_shows, expected_light, shows
from support.managed.card import StartUp, cuts
from support.managed.gateware import FPGA, bitstream
from support.managed.lossy import Mishaps
from support.managed.whole_card import BOARD, WholeCard, universal
from support.outside import shared
from support.walls import BCM_TIMING, merged, random_picture, save_wall, show, wall_tables

Tables = dict[str, Any]
Cases = Iterator[tuple[str, Callable[[], str]]]
"""Each case's name, and what checks it and says what it found."""

LARGE_BOARD = "colorlight-5a-75e-v8.2"
LINK = {"ethernet": {"address": "192.0.2.50/24"}}
QUICK = {"frame_rate": 500, "refresh": 2000, "gray_bits": 9}
TIMINGS = {"latched": BCM_TIMING, "gclk": {"frame_rate": 300}, "dmx": {}}
TIMINGS |= {"MBI5153": {"frame_rate": 120}, "MY9366": {"frame_rate": 240, "gray_bits": 12}}
"""High frame rates, by family or by chip, keep the simulations short."""
FAMILIES = {chip.name: chip.family for chip in list_chips()}
MOST_DIFFERENCE, LONGEST_EDIT_S, PICTURES = 0.01, 3, 4
WATCH_S = 0.08
"""`configure --watch` sees an edit, and then sees it at rest, within two of its polls."""


def small_wall(chip: str, size: tuple[int, ...] = (32, 8, 4), **tables: Any) -> Tables:
    family = FAMILIES[chip]
    size = (4, 2) if family == "dmx" else size
    timing = TIMINGS.get(chip, TIMINGS.get(family, QUICK))
    return merged(wall_tables(chip, size, board=BOARD, timing=timing, input=LINK), **tables)


def grid(chip: str, size: tuple[int, ...], columns: int, chains: int, **timing: int) -> Tables:
    wall = {"columns": columns, "rows": chains, "chains": chains}
    timing = {"frame_rate": 60} | timing
    return wall_tables(chip, size, board=BOARD, wall=wall, timing=timing, input=LINK)


OLD, NEW = small_wall("DP3252"), small_wall("FM6126A")
LARGE = {
    "S-PWM on the 5A-75B": grid("DP3369S", (128, 64, 32), 4, 8),
    "S-PWM on the 5A-75E": grid("DP3369S", (128, 64, 32), 4, 16) | {"board": LARGE_BOARD},
    # A plan may give 99 % of its frame rate, and all of 60 must be shown.
    "BCM on the 5A-75B": grid(
        "FM6126A", (64, 64, 32), 2, 8, frame_rate=61, refresh=1920, gray_bits=12
    ),
}


def chips() -> Iterator[tuple[str, Tables]]:
    return ((chip, small_wall(chip)) for chip in FAMILIES)


def rows() -> Iterator[tuple[str, Tables]]:
    for scheme in SCHEMES:
        for chip in ("DP3369S", "plain"):
            yield f"{scheme.name}, {chip}", small_wall(chip, panel={"row_driver": scheme.name})


def wirings() -> Iterator[tuple[str, Tables]]:
    """The card is given each table's own file."""
    timing = {"frame_rate": 240, "refresh": 480, "gray_bits": None}
    for entry in csv.DictReader(shared("data/wirings/index.csv").read_text().splitlines()):
        size = tuple(int(entry[key]) for key in ("width", "height", "scan"))
        table = {"wiring": str(shared(f"data/wirings/{entry['name']}.csv"))}
        yield entry["name"], small_wall("DP3369S", size, panel=table, timing=timing)


def turns() -> Iterator[tuple[str, Tables]]:
    for angles in [(90,), (180,), (270,), (0, 90, 180, 270)]:
        for chip in ("DP3252", "FM6126A"):
            chains = turned_chains(angles, 2, 2, 8)
            yield f"{chip}, turned by {angles}", small_wall(chip, (16, 8, 4), chain=chains)


class MissedTargetError(Exception):
    """The card works, but a figure falls short."""


def in_turn(walls: Callable[[], Iterator[tuple[str, Tables]]], options: Any) -> Cases:
    before = OLD
    for name, quick in walls():
        tables = merged(quick, timing=None) if options.usual_timing else quick
        yield name, partial(follows, before, tables, options.fixed)
        before = tables


def follows(before: Tables, tables: Tables, simulates_fixed: bool) -> str:
    """A fixed build may choose another core clock, and with that another duty."""
    card = WholeCard(universal(before))
    card.configure(plan := universal(tables))
    light, picture = card.shows_a_picture().light, random_picture(plan)

    def off(fixed: Plan) -> float:
        if simulates_fixed:
            theirs = show(fixed, picture).light
            return np.abs(light - theirs).max() / theirs.max()
        return abs(light.sum() / expected_light(fixed, picture).sum() - 1)

    if (difference := off(api.plan(tables))) <= MOST_DIFFERENCE:
        return f"{difference:.2%} off the fixed build"
    same = off(api.plan(tables, core_clock=float(plan.core_hz)))
    raise MissedTargetError(f"{difference:.2%} off the fixed build, {same:.2%} at the same clock")


def large(options: Any) -> Cases:
    return ((name, partial(streams, tables)) for name, tables in LARGE.items())


def streams(tables: Tables) -> str:
    """Each picture is a burst at the full rate of the link. All must be shown, in their order."""
    card = WholeCard(plan := universal(tables, board=tables["board"]), gigabit=True)
    pictures, simulation = [random_picture(plan, n) for n in range(PICTURES)], card.simulation
    card.find()
    simulation.run(plan.store.filled_s(plan.start.draw_cycles / plan.core_hz))
    for picture in pictures:
        simulation.ethernet.send(ddp_frames(card.bridge.link, picture.tobytes()))
        simulation.run(1 / 60)
    assert_shows(result := card.settled(), pictures[-1])
    shown = [[shows(frame, each) for each in pictures] for frame in result.frames()]
    order = [each.index(True) if any(each) else None for each in shown]
    assert list(dict.fromkeys(order[order.index(0) :])) == list(range(PICTURES)), order
    state, timing = card.control.state(plan), tables["timing"]
    assert [state[name] for name in ("dropped", "bad_packets", "underruns")] == [0, 0, 0], state
    assert result.broken_rules == []
    assert result.frame_rate_hz >= 60 and result.refresh_hz >= timing.get("refresh", 0)
    bits = np.log2(plan.driver.gray_levels)
    assert bits >= timing.get("gray_bits", 0)
    return (
        f"{pictures[0].size // 3:,} pixels, {result.frame_rate_hz:.2f} frames a second, "
        f"{result.refresh_hz:.0f} Hz, {bits:.1f} bits"
    )


def edit(options: Any) -> Cases:
    yield "one panel", partial(new_light, grid("DP3252", (64, 32, 16), 1, 1))
    yield "262,144 pixels", partial(new_light, LARGE["S-PWM on the 5A-75B"])


def new_light(tables: Tables) -> str:
    """The host's processor time, its waits, and the card's time until the new light has settled."""
    tables = merged(tables, gateware="universal")
    with TemporaryDirectory() as folder:
        command_s, edit_s = times_to_apply(save_wall(Path(folder, "wall.toml"), tables))
    card = WholeCard(universal(tables), gigabit=True)
    old, began_s = card.settled().light, card.simulation.now_s
    card.configure(plan := universal(tables, picture={"brightness": 0.5}))
    card.run.update()
    card.simulation.run(card.run.began_ps / 1e12 + float(plan.settle_s) - card.simulation.now_s)
    card_s, result = card.simulation.now_s - began_s, card.simulation.result()
    assert result.broken_rules == []
    assert abs(result.light.sum() / old.sum() - 0.5) < MOST_DIFFERENCE
    watched_s, called_s = WATCH_S + edit_s + card_s, LISTEN_S + command_s + card_s
    found = (
        f"{watched_s:.2f} s with --watch (host {edit_s:.2f} s, card {card_s:.3f} s), and "
        f"{called_s:.2f} s with a new command that finds the card by broadcast"
    )
    if watched_s >= LONGEST_EDIT_S:
        raise MissedTargetError(found)
    return found


def id_of(plan: Plan) -> int:
    return image_id(packed_image(plan))


def saves(client: ManagementClient, plan: Plan) -> None:
    configure_card(client, plan, packed_image(plan), save=True)


def updates(client: ManagementClient, plan: Plan) -> None:
    """It saves the wall too. The bitstream is a made-up one of 84 KB that the boot rule takes."""
    new = NewGateware(bitstream("new", plan), layout_of(plan.target), "new")
    update_card(client, plan, new, api.plan, save=True)


def starts_from(flash: FlashState, *, lights: bool = False) -> tuple[str, str]:
    """Which bitstream the boot rule finds, and which wall the gateware then runs."""
    old, new, start = universal(OLD), universal(NEW), StartUp(flash.contents)
    streams = {FPGA.boot(bitstream(n, old)).image.stream: n for n in ("first", "new")}
    card = WholeCard(old, flash)
    status = card.client().hello()
    (wall,) = (name for name, plan in {"old": old, "new": new}.items() if status.runs(id_of(plan)))
    assert {broken.rule for broken in card.flash.violations()} <= {"weak-page"}
    if lights:
        card.hang(new if wall == "new" else old)
        card.shows_a_picture()
    return "golden" if start.is_golden else streams[start.bitstream], wall


def power_cuts(options: Any) -> Cases:
    yield "a save into the second slot", partial(survives, saves, 0, options.cuts // 2)
    yield "a save into the first slot", partial(survives, saves, 1, options.cuts // 2)
    yield "an update", partial(survives, updates, 0, options.cuts)


def survives(job: Callable[..., None], saves_before: int, count: int) -> str:
    """After every twentieth cut a picture is sent. After the middle one, the job is run again."""
    card = WholeCard(old := universal(OLD))
    for _ in range(saves_before):
        saves(card.client(), old)
        card = WholeCard(old, card.flash.state())
    before = len(card.flash.writes())
    job(card.client(), universal(NEW))
    found: Counter[tuple[str, str]] = Counter()
    for number, flash in enumerate(cuts(card.flash.update(), count, first=before)):
        found[starts_from(flash, lights=number % 20 == 0)] += 1
        if number == count // 2:
            job((card := WholeCard(old, flash)).client(), universal(NEW))
            finished = starts_from(card.flash.state().later(number))
            assert finished == ("new" if job is updates else "first", "new")
    assert ("new", "old") not in found
    assert {wall for _, wall in found} == {"old", "new"}
    told = (f"{n} the {code} gateware with the {wall} wall" for (code, wall), n in found.items())
    return f"of {found.total()} starts, {', '.join(told)}"


def loss(options: Any) -> Cases:
    for seed in range(10):
        job = saves if seed % 5 != 1 else updates
        yield f"{job.__name__}, seed {seed}", partial(despite_mishaps, job, seed)


def despite_mishaps(job: Callable[..., None], seed: int) -> str:
    card = WholeCard(universal(OLD))
    job(card.client(mishaps=Mishaps(seed)), universal(NEW))
    took_s, flash = card.simulation.now_s, card.flash.state()
    assert card.flash.violations() == []
    assert starts_from(flash, lights=True) == ("new" if job is updates else "first", "new")
    return f"finished in {took_s:.2f} s of the card's time"


def replay(options: Any) -> Cases:
    return ((f"seed {seed}", partial(ignores_a_replay, seed)) for seed in range(10))


def ignores_a_replay(seed: int) -> str:
    """The power fails in a save, and then again while the card is counting its next start."""
    card, recorded = WholeCard(old := universal(OLD)), []
    send, rng = card.channel.send, np.random.default_rng(seed)
    card.channel.send = lambda data: (recorded.append(data), send(data))
    saves(card.client(), universal(NEW))
    for is_in_count in (False, True):
        writes = card.flash.writes()
        write = writes[-1] if is_in_count else writes[rng.integers(len(writes) - 1)]
        card = WholeCard(old, card.flash.cut(int(rng.integers(write.start_ps, write.end_ps)), seed))
    status, writes = card.find(), len(card.flash.writes())
    card.send(picture := random_picture(old))
    orders = [
        each for each in recorded if Order.unpack(each, ORDER_MARK).operation != Operation.HELLO
    ]
    for order in orders:
        card.channel.send(order)
        while not (answer := card.channel.receive(1e-4)):
            assert card.simulation.now_s < 1
        assert Order.unpack(answer).outcome == Outcome.STALE
    assert (card.client().hello(), len(card.flash.writes()), card.run.loads) == (status, writes, 1)
    assert_shows(card.settled(), picture)
    return f"{len(orders)} orders changed nothing"


PARTS: dict[str, Callable[[Any], Cases]] = {
    **{walls.__name__: partial(in_turn, walls) for walls in (chips, rows, wirings, turns)},
    **{"large": large, "edit": edit, "cuts": power_cuts, "loss": loss, "replay": replay},
}


def verdict_on(check: Callable[[], str]) -> tuple[str, str]:
    try:
        return "passed", check()
    except MissedTargetError as error:
        return "missed", str(error)
    except Exception:
        return "failed", traceback.format_exc(limit=-2)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="the default is all")
    parser.add_argument("--only", default="", metavar="TEXT", help="cases with this in their names")
    parser.add_argument("--cuts", type=int, default=200, help="in a save, and in an update")
    parser.add_argument("--fixed", action="store_true", help="simulate each fixed build too")
    parser.add_argument("--usual-timing", action="store_true", help="leave out [timing]; slower")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")

    has_failed = False
    for part in options.parts or PARTS:
        began_s, counts = sum(os.times()[:4]), Counter[str]()
        for name, check in PARTS[part](options):
            if options.only in name:
                verdict, found = verdict_on(check)
                counts[verdict] += 1
                print(f"  {name} {verdict}: {found}", flush=True)
        told = ", ".join(f"{count} {verdict}" for verdict, count in counts.items()) or "no case"
        print(f"{part}: {told}, in {sum(os.times()[:4]) - began_s:.0f} s of CPU time", flush=True)
        has_failed |= set(counts) != {"passed"}
    sys.exit(has_failed)


if __name__ == "__main__":
    main()
