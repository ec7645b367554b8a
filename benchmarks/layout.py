"""Time and memory to lay out a wall and map every pixel: python benchmarks/layout.py"""

import timeit
import tracemalloc
from functools import partial

from rxcard.config.layout.sections import Grid
from rxcard.config.layout.wall import lay_out
from rxcard.config.layout.wiring import resolve_wiring

CONNECTORS = [f"J{number}" for number in range(1, 9)]


def map_wall(side: int) -> int:
    wiring = resolve_wiring("lower8", width=64, height=32, scan=8)
    layout = lay_out(wiring, grid=Grid(columns=side, rows=side, chains=8), connectors=CONNECTORS)
    return sum(x.size for x, _ in [layout.pixels(chain) for chain in layout.chains])


def main() -> None:
    print("panels     pixels      ms   peak MB")
    for side in (8, 16, 32, 64):
        seconds = min(timeit.repeat(partial(map_wall, side), number=1, repeat=5))
        tracemalloc.start()
        pixels = map_wall(side)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{side * side:6} {pixels:10,} {seconds * 1e3:7.1f} {peak / 1e6:9.1f}")


if __name__ == "__main__":
    main()
