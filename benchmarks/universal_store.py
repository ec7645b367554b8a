"""A universal card's store against its plan: python benchmarks/universal_store.py [random walls]

Each wall is drawn, and then read while every other port of the SDRAM is kept busy. The last column
is what the worst served port gets, as a share of what the plan says. Random walls follow the table.
"""

import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from rxcard.config.errors import InputError

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support import random_walls
from support.benches.universal_store import (
    BOARD,
    ETHERNET,
    LARGE_WALLS,
    UniversalRig,
    spare_share,
    universal_rig,
)
from support.walls import merged, plan_of


@cache
def card(board: str) -> UniversalRig:
    return universal_rig(board).start()


def main(walls: int) -> int:
    print("| Pixels | Board | Planned load | Pacing | Measured rate / planned |")
    print("|---" * 5 + "|")
    shares = []
    for name, make in LARGE_WALLS.items():
        plan = make()
        sdram, board = plan.store.sdram, plan.target.name
        assert sdram
        shares.append(spare_share(card(board), plan))
        pace = f"{float(sdram.write_limit) / 1e6:g} M/s" if sdram.write_limit else "None"
        print(f"| {name} | {board} | {sdram.load:.0%} | {pace} | {shares[-1]:.2f} |", flush=True)

    shown = []
    for seed in range(walls):
        tables = merged(random_walls.draw(seed), board=BOARD, gateware="universal", timing=None)
        with suppress(InputError):
            shown.append(card(BOARD).shows(plan_of(tables | {"input": ETHERNET}), seed))
    boards = {make().target.name for make in LARGE_WALLS.values()}
    broken = set().union(*(card(board).broken_rules() for board in boards))
    print(f"\n{sum(shown)} of {len(shown)} random walls are right. Rules broken: {len(broken)}")
    return int(min(shares) < 1 or not all(shown) or bool(broken))


if __name__ == "__main__":
    raise SystemExit(main(int(sys.argv[1]) if sys.argv[1:] else 200))
