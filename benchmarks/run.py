"""Measure everything in docs/benchmarks.md, and write it there.

Usage: python benchmarks/run.py [blocks] [walls] [stores] [universal] [pins] [simulator] [--quick]

Builds are kept under build/benchmarks, so a second run repeats only what has changed.
--quick places the cards with SDRAM once, and not with three seeds.
"""

import re
import sys
from pathlib import Path

import fpga_tables
import pin_table
import simulator_table

PAGE = Path(__file__).resolve().parents[1] / "docs/benchmarks.md"
TABLES = {
    "blocks": fpga_tables.blocks,
    "walls": lambda: fpga_tables.walls(every_seed="--quick" not in sys.argv),
    "stores": lambda: fpga_tables.stores(every_seed="--quick" not in sys.argv),
    "universal": lambda: fpga_tables.universal(every_seed="--quick" not in sys.argv),
    "pins": pin_table.rows,
    "simulator": simulator_table.rows,
}


def write(name: str, rows: list[dict[str, str]]) -> None:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    place = re.compile(rf"(<!-- {name} -->\n)(?:\|.*\n)*")
    text = place.sub(lambda found: found[1] + table, PAGE.read_text("utf-8"))
    PAGE.write_text(text, "utf-8")


def main() -> None:
    names = [name for name in sys.argv[1:] if name != "--quick"] or list(TABLES)
    if set(names) - set(TABLES):
        sys.exit(__doc__)
    for name in names:
        rows = []
        for row in TABLES[name]():
            print(*row.values(), sep=" | ", flush=True)
            rows.append(row)
            write(name, rows)


if __name__ == "__main__":
    main()
