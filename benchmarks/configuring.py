"""The host's share of configuring and updating a card: python benchmarks/configuring.py [CUTS]

The card is the tests' mock. Times are the host's processor time, from /proc, so it needs Linux.
"""

import random
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from serve import RXCARD, processor_s

from rxcard import api
from rxcard.host.management.client import ManagementClient
from rxcard.host.management.updating import NewGateware, update_card
from rxcard.planner.universal.boot import PREAMBLE
from rxcard.planner.universal.configuration import layout_of
from rxcard.planner.universal.management import Operation, Order
from support.managed.card import KEY, StartUp
from support.managed.gateware import bitstream
from support.managed.network import MockNetwork, on_loopback
from support.managed.walls import KEY_FILE, card_with, universal_wall

WALLS = {
    "One 64x32 panel": "wall = { columns = 1, rows = 1 }",
    "128 of them": "wall = { columns = 8, rows = 16 }",
}
HEAD = """\
board = "colorlight-5a-75e-v8.2"
gateware = "universal"
panel = { chip = "DP3252", width = 64, height = 32, scan = 16 }
"""


def wait_for(condition: Callable[[], object]) -> None:
    end_s = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < end_s
        time.sleep(0.01)


def times_to_apply(wall: Path) -> tuple[float, float]:
    """Until the card is told to run the wall: from the command's start, and from an edit."""
    card, applied_s = card_with(wall), []
    with on_loopback(card) as to:
        command = [*RXCARD, "configure", wall, "--watch", "--to", to, "--key-file", KEY_FILE]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        ) as host:

            def note(order: Order) -> None:
                if order.operation == Operation.APPLY and not card.is_on_trial:
                    applied_s.append(processor_s(host))

            card.before_order = note
            try:
                assert host.stderr and any(line.startswith("Watching") for line in host.stderr)
                edited_s, applied = processor_s(host), len(applied_s)
                wall.write_text(wall.read_text() + "\n[picture]\nbrightness = 0.5")
                wait_for(lambda: len(applied_s) > applied)
            finally:
                host.terminate()
    return applied_s[0], applied_s[applied] - edited_s


def starts_after_cuts(wall: Path, count: int) -> Counter[str]:
    """Half the cuts are in the writes that change the first 2 KiB, where the FPGA decides."""
    card, plan, rng, starts = card_with(wall), api.plan(wall), random.Random(0), Counter[str]()
    new = NewGateware(bitstream("new", plan), layout_of(plan.target), "new")
    update_card(ManagementClient(MockNetwork(card).channel(), KEY), plan, new, api.plan)
    places = {each.index(PREAMBLE) for each in (bitstream("first", plan), new.bitstream)}
    first = [write for write in card.flash.writes if write.addresses.start < 2048]
    for seed in range(count):
        write = rng.choice(first if seed % 2 else card.flash.writes)
        contents = card.flash.cut(rng.randrange(write.start_ps, write.end_ps), seed).contents
        if (start := StartUp(contents)).bitstream:
            assert start.image == card.image
            starts["the golden image" if start.is_golden else "the primary image"] += 1
        else:
            assert contents.index(PREAMBLE) not in places
            starts["nothing, since undefined bits spell a preamble"] += 1
    return starts


def main() -> None:
    with TemporaryDirectory() as folder:
        for name, grid in WALLS.items():
            (wall := Path(folder, "wall.toml")).write_text(HEAD + grid)
            print(
                "{}: {:.2f} s from the start, {:.2f} s from an edit".format(
                    name, *times_to_apply(wall)
                )
            )
        count = int(sys.argv[1]) if sys.argv[1:] else 20_000
        for what, times in starts_after_cuts(universal_wall(wall), count).items():
            print(f"{times} of {count} cuts in an update start {what}")


if __name__ == "__main__":
    main()
