"""What a build leaves beside its bitstream."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from rxcard.boards.tools.nextpnr import ClockTiming
from rxcard.config.files import whole_file

REPORT = "report.json"
FORMAT = 1


def sha256_of(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


@dataclass(frozen=True)
class BuildReport:
    """A finished build."""

    bitstream: Path
    bitstream_sha256: str
    board: str
    pinout_sha256: str
    """Tells two board files of one name apart."""
    device: str
    idcode: int | None
    logic_cells: int
    block_rams: int
    sprams: int
    multipliers: int
    clocks: dict[str, ClockTiming]
    seed: int
    tools: dict[str, str]
    inputs_sha256: str
    """Of everything that decides the bitstream: design, constraints, options and tools."""
    rebuilt: bool = True
    """False if the bitstream was already there."""

    def summary(self) -> dict[str, Any]:
        """The report as JSON values."""
        return asdict(self) | {"bitstream": str(self.bitstream)}

    def save(self, plan: Mapping[str, Any] | None) -> None:
        """Write report.json. It names the bitstream by file name, so the folder can be moved."""
        fields = {"format": FORMAT} | self.summary() | {"bitstream": self.bitstream.name}
        del fields["rebuilt"]
        with whole_file(self.bitstream.with_name(REPORT)) as partial:
            partial.write_text(json.dumps(fields | {"plan": plan}, indent=2) + "\n", "utf-8")

    @classmethod
    def load(cls, bitstream: Path) -> Self | None:
        """The report of a bitstream, unless either is missing or they do not belong together."""
        try:
            fields = json.loads(bitstream.with_name(REPORT).read_bytes())
            if fields.pop("format") != FORMAT or fields["bitstream_sha256"] != sha256_of(bitstream):
                return None
            del fields["plan"]
            clocks = {name: ClockTiming(**clock) for name, clock in fields["clocks"].items()}
            return cls(**fields | {"bitstream": bitstream, "clocks": clocks, "rebuilt": False})
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return None
