"""Seeded faults on every family, and the soak: python benchmarks/faults.py [--soak] [CARD ...]"""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.faults.campaign import attempt, failure, kinds_for, share
from support.faults.cards import CARDS
from support.faults.soak import SOAKED, shortfalls, soak
from support.faults.stand import Stand


def campaign(names: list[str], rounds: int, seed: int) -> list[str]:
    """Print a row for each card and fault. Returns the failures."""
    print("| Card | Fault | Tried | Worst, in frames | Bound | Longest light, in slots | Needed |")
    print("|---" * 7 + "|")
    failures, total = [], 0
    for name in names:
        stand = Stand(CARDS[name])
        for kind in kinds_for(stand):
            seeds = range(seed, seed + rounds * share(kind))
            outcomes = [attempt(stand, kind, each) for each in seeds]
            total += len(outcomes)
            for each, outcome in zip(seeds, outcomes, strict=True):
                if wrong := failure(stand, outcome):
                    failures.append(f"{name}, {kind.__name__}, seed {each}: {wrong}")
            frames = max(float("inf") if o.frames is None else o.frames for o in outcomes)
            needed = Counter(outcome.needed for outcome in outcomes if outcome.needed)
            cells = [name, kind.__name__, len(outcomes), f"{frames:.1f}"]
            cells += [max(o.bound for o in outcomes), f"{max(o.slots for o in outcomes):.2f}"]
            cells.append(", ".join(f"{remedy} ({count})" for remedy, count in needed.items()))
            print("|", " | ".join(map(str, cells)), "|", flush=True)
    print(f"\n{total} faults")
    return failures


def soaks(names: list[str]) -> list[str]:
    print("| Card | Simulated | Counters | Went round | Never moved |\n" + "|---" * 5 + "|")
    failures = []
    for name in names:
        done = soak(SOAKED[name])
        went_round = done.counters - len(done.idle) - len(done.left_behind)
        idle = ", ".join(done.idle)
        print(f"| {name} | {done.seconds:.2f} s | {done.counters} | {went_round} | {idle} |")
        failures += [f"{name}: {wrong}" for wrong in shortfalls(done)]
    return failures


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cards", nargs="*", metavar="CARD", help=f"of {', '.join(CARDS)}")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0, help="the first of each kind's seeds")
    parser.add_argument("--soak", action="store_true")
    options = parser.parse_args()
    known = SOAKED if options.soak else CARDS
    if unknown := [name for name in options.cards if name not in known]:
        parser.error(f"{unknown[0]} is not one of {', '.join(known)}")
    names = options.cards or list(known)
    failures = soaks(names) if options.soak else campaign(names, options.rounds, options.seed)
    print(
        f"{len(failures)} failures, in {time.process_time():.0f} CPU-seconds", *failures, sep="\n"
    )
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
