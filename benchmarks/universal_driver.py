"""Load seeded random walls into one universal driver: python benchmarks/universal_driver.py [COUNT]

Each must show its picture with no violation, and have the light of its fixed build to 1 %.
"""

import argparse
import random
import sys
import traceback
from collections import Counter
from pathlib import Path

import numpy as np

from rxcard.config.errors import InputError
from rxcard.planner.parameters import FixedOnlyError
from rxcard.sim.expected import full_light

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.benches.universal_driver import (
    fixed_bench,
    fixed_plan,
    on_connectors,
    universal_bench,
    universal_plan,
)
from support.random_walls import draw, is_small
from support.walls import merged


def wall(seed: int) -> dict:
    """On connectors drawn by lot, and without what only the color pipeline would see."""
    tables = merged(draw(seed), picture=None, input=None, power=None)
    if tables["panel"].get("color_order") != "RGBW":
        tables = merged(tables, panel={"color_order": None})
    step = 2 if tables["panel"]["wiring"] == "quadrants" else 1
    return on_connectors(tables, random.Random(seed).sample(range(1, 17, step), 4))


def check(tables: dict, options: argparse.Namespace) -> str:
    try:
        fixed = fixed_plan(tables)
    except InputError:
        return "refused by both"
    try:
        plan = universal_plan(tables)
    except FixedOnlyError as error:
        print(f"Only fixed: {error.cause}")
        return "only fixed"
    np.testing.assert_allclose(full_light(plan), full_light(fixed), rtol=0.01)
    if options.plan_only or not is_small(plan):
        return "planned"
    light = universal_bench(plan).settled().light
    if options.fixed:
        np.testing.assert_allclose(light, fixed_bench(fixed).settled().light, rtol=0.01)
    return "simulated"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=120)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--plan-only", action="store_true", help="simulate nothing")
    parser.add_argument("--fixed", action="store_true", help="simulate each fixed driver too")
    options = parser.parse_args()

    counts: Counter[str] = Counter()
    for seed in range(options.first, options.first + options.count):
        try:
            counts[check(wall(seed), options)] += 1
        except Exception:
            counts["failed"] += 1
            print(f"Seed {seed}: {wall(seed)}\n{traceback.format_exc(limit=-1)}", flush=True)
    for name, count in counts.items():
        print(f"{name}: {count}")
    sys.exit(bool(counts["failed"]))


if __name__ == "__main__":
    main()
