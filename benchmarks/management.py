"""The management's times, and damaged orders: python benchmarks/management.py [ORDERS]"""

import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from rxcard.planner.universal.image import image_id
from rxcard.planner.universal.management import Operation
from support.benches.management import ManagedCard, damaged_orders, flash_state, image, survives

BATCH = 5000
PROTECTED = 0x18


def times() -> None:
    large = image(sources=bytes(16384 - len(image())))
    print("| Step | Cycles |\n|---|---|")
    for name, state in {
        "no key and no wall": flash_state(key=b""),
        "a key and no wall": flash_state(status=PROTECTED),
        "a key and an image of 16 KiB": flash_state(status=PROTECTED, slots=[large]),
    }.items():
        card = ManagedCard(state)
        print(f"| Start-up with {name} | {card.states[-1][0]:,} |")
    card = ManagedCard(flash_state(status=PROTECTED))
    card.stage(large)
    for name, fields in {
        "HELLO": (Operation.HELLO,),
        "STAGE of 1 KiB": (Operation.STAGE, 0, large[:1024]),
        "READ of 1 KiB": (Operation.READ, 0, b"", 1024),
        "APPLY of 16 KiB, with few parameters": (Operation.APPLY, image_id(large)),
    }.items():
        began = card.engine.cycles
        card.post(card.order(*fields).pack(card.key))
        card.engine.run_cycles(100_000)
        print(f"| {name} | {card.taken('answers', timed=True)[-1][0] - began:,} |")
        card.hello()


def damage(count: int) -> None:
    card = ManagedCard(flash_state(slots=[image()]))
    card.stage(image("next"))
    outcomes: Counter[str] = Counter()
    for first in range(0, count, BATCH):
        found = survives(card, [*damaged_orders(card, min(BATCH, count - first), seed=first)])
        outcomes.update({outcome.name: n for outcome, n in found.items()})
    card.do(Operation.APPLY, image_id(image("next")))
    print(f"\n{count:,} damaged orders changed nothing: {dict(outcomes)}")
    print(f"{count - outcomes.total():,} of them got no answer, or that to a HELLO")


if __name__ == "__main__":
    times()
    damage(int(sys.argv[1]) if sys.argv[1:] else 100_000)
