"""From a bench to its C++, through the cache if the same design has been seen before."""

import gc
import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path

from rxcard.sim.engines.bench import Harness
from rxcard.sim.engines.native import shelf
from rxcard.sim.engines.native.netlist import Elaborated
from rxcard.sim.engines.native.source import source_of
from rxcard.sim.engines.native.storage import Ram


def translate(harness: Harness) -> tuple[str, list[Ram]]:
    """The C++ text, and the memories that it expects to be given."""
    with _collector_paused():
        design = Elaborated(harness)
        description = design.description()
        key = description and shelf.digest(_translator() + description)
        if key and (kept := shelf.find(key)):
            source, rams = json.loads(kept.content)
            return source, [Ram(**ram | {"init": tuple(ram["init"])}) for ram in rams]
        source, rams = source_of(harness, design.netlist())
    if key:
        with shelf.workspace() as work:
            made = work / "design.json"
            made.write_text(json.dumps([source, [vars(ram) for ram in rams]]), "utf-8")
            shelf.put(key, made)
    return source, rams


@cache
def _translator() -> bytes:
    """All else that the C++ depends on."""
    files = sorted(path for path in Path(__file__).parent.iterdir() if path.is_file())
    return b"".join([metadata.version("amaranth").encode(), *map(Path.read_bytes, files)])


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A netlist is millions of small objects, and searching them for garbage doubles the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
