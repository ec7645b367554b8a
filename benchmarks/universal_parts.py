"""Hold a universal card's colors, patterns and registers against the fixed ones of random walls.

Usage: python benchmarks/universal_parts.py [COUNT] [--first SEED]
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from rxcard.config.errors import InputError
from rxcard.config.wall import PATTERNS
from rxcard.planner.plan import Plan
from support.benches.loaded_parts import (
    ColorBench,
    PatternBench,
    RegisterBench,
    probing_messages,
    random_frames,
)
from support.random_walls import draw
from support.walls import merged, plan_of

CARD = {"board": "colorlight-5a-75b-v8.0", "picture": {"patterns": list(PATTERNS)}}
LINK = {"ethernet": {"address": "192.0.2.50"}}


def same_words(bench: ColorBench, plan: Plan, seed: int) -> bool:
    frames, fixed = random_frames(plan, seed), ColorBench(plan, compiled=True)
    return all(bench.show(frame) == fixed.show(frame) for frame in frames)


def same_patterns(bench: PatternBench, plan: Plan, seed: int) -> bool:
    fixed = PatternBench(plan, compiled=True)
    return all(np.array_equal(bench.draw(n), fixed.draw(n)) for n in range(len(PATTERNS)))


def same_answers(bench: RegisterBench, plan: Plan, seed: int) -> bool:
    messages = probing_messages(plan)
    return bench.answers(messages) == RegisterBench(plan).answers(messages)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=60)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()

    checks = {
        ColorBench(): same_words,
        PatternBench(): same_patterns,
        RegisterBench(): same_answers,
    }
    counts: Counter[str] = Counter()
    for seed in range(options.first, options.first + options.count):
        try:
            plan = plan_of(merged(draw(seed), **CARD) | {"input": LINK})
        except InputError:
            counts["refused by the plan"] += 1
            continue
        counts["walls"] += 1
        for bench, check in checks.items():
            if not check(bench.load(plan), plan, seed):
                counts["differences"] += 1
                print(f"Seed {seed} fails {check.__name__}", flush=True)
    print(*(f"{name}: {count}" for name, count in counts.items()), sep="\n")
    sys.exit(bool(counts["differences"]))


if __name__ == "__main__":
    main()
