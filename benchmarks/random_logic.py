"""Hold the two engines together on random designs: python benchmarks/random_logic.py [COUNT]"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from rxcard.sim.engines.compiled import CompiledEngine
from rxcard.sim.engines.python import PythonEngine
from support.random_logic import outputs_of

SIZES = (5, 20, 60, 200)


def agree(seed: int) -> bool:
    size = SIZES[seed % len(SIZES)]
    return outputs_of(CompiledEngine, seed, size) == outputs_of(PythonEngine, seed, size)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    differing = [seed for seed in range(count) if not agree(seed)]
    print(f"{count} designs, of which these differ: {differing or 'none'}")
    sys.exit(bool(differing))
