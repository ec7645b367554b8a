"""The files and command lines that take a design to a bitstream, for each family."""

import re
from dataclasses import dataclass, replace

from rxcard.boards.board import Board
from rxcard.boards.fpgas import PREAMBLES

DESIGN = "card"
SYNTHESIS_SCRIPT = f"{DESIGN}.ys"
NETLIST = f"{DESIGN}.json"
TIMING = "timing.json"
DELAYS = f"{DESIGN}.sdf"
BITSTREAMS = {"ice40": f"{DESIGN}.bin", "ecp5": f"{DESIGN}.bit"}
CONSTRAINTS = {"ice40": f"{DESIGN}.pcf", "ecp5": f"{DESIGN}.lpf"}
SIMULATED = RECOVERED, BUILT_PICTURE, BUILT_LIGHT = ("netlist.v", "built.png", "built.npy")
ROUTED = {"ice40": f"{DESIGN}.asc", "ecp5": f"{DESIGN}.config"}

# Amaranth names an array's elements like "data[1]". Yosys 0.71 takes such a wire for a bit of
# "data" when it reads ABC's result, and fails.
_HIDE_ELEMENTS = "rename -hide w:*]*"
# Yosys 0.71 reorders an iCE40 RAM's contents with XORs, so each unused bit, being undefined, wipes
# out a used one: a 13-bit gamma table would lose bits 7 and 11. Define them first.
_FILL_RAMS = (
    "memory_libmap -lib +/ice40/brams.txt -lib +/ice40/spram.txt -no-auto-huge",
    "setundef -zero -params t:$__ICE40_RAM4K_",
)

# A universal card fills most of its ECP5. Wide LUTs would cost a sixth more cells, and a carry
# chain wastes four, so short sums become LUTs. A tile has one reset and a slice one enable. Once
# every tile is begun, nextpnr finds no place for a rare one, so those become logic.
_FLIP_FLOPS = "-cell $_DFF_?_ 01 -cell $_DFFE_??_ 01 " + " ".join(
    f"-cell $_{kind}_ r" for kind in ("DFF_?P?", "DFFE_?P??", "SDFF_?P?", "SDFFE_?P??")
)
_PACK_TIGHTLY = (
    f"synth_ecp5 -top {DESIGN} -run :map_gates",
    "techmap t:$alu r:Y_WIDTH<=9 %i",
    "synth_ecp5 -run map_gates:map_ffs",
    f"dfflegalize {_FLIP_FLOPS} -minsrst 100 -mince 4",
    "synth_ecp5 -run map_ffs:map_luts",
    # ABC lets every path grow as deep as the deepest, so the faster clocks' logic is mapped apart.
    *(
        "abc -lut 4 -script +strash;&get,-n;&synch2;&if,-m,-K,4;&st;&dch;&if,-K,4;&put"
        f" w:{domain}_clk %a %co1:+[CLK] t:TRELLIS_FF %i %ci1 %cie*"
        for domain in ("rgmii", "memory")
    ),
    "scratchpad -copy abc9.script.flow3 abc9.script",
)
# nextpnr would seek a place for one cell for hours. This ends the search, and so the seed.
_GIVE_UP_PLACING = ("--placer-heap-cell-placement-timeout", "200")

# The panels' pins float while the FPGA reads its flash, and both packers choose the slowest clock.
# An ECP5 is said to fall back on a second image, such as a factory flash has, only up to 10 MHz.
# An iCE40's high range is too fast for some flash chips.
_ECP5_BOOT_MHZ = "9.7"
_SET_OSCILLATOR_RANGE, _ICE40_MEDIUM_RANGE = b"\x51", 1


@dataclass(frozen=True)
class Flow:
    """How one board is built. The packer's output file goes after its arguments."""

    before_synthesis: tuple[str, ...]
    synthesis_options: str
    nextpnr: str
    nextpnr_arguments: tuple[str, ...]
    packer: str
    packer_arguments: tuple[str, ...]
    oscillator_range: int | None = None
    """An iCE40's boot clock, for which icepack has no option."""

    def finished(self, packed: bytes) -> bytes:
        """The bitstream, from the packer's output."""
        if self.oscillator_range is None:
            return packed
        # This command comes first, before the CRC starts.
        command = PREAMBLES["ice40"] + _SET_OSCILLATOR_RANGE
        return packed.replace(command + b"\0", command + bytes([self.oscillator_range]), 1)


def flow_for(board: Board) -> Flow:
    """The flow for a board's FPGA and package."""
    constraints, routed = CONSTRAINTS[board.family], ROUTED[board.family]
    # A miss is judged from the report, so that the message can say by how much and where.
    common = ("--json", NETLIST, "--report", TIMING, "--sdf", DELAYS, "--timing-allow-fail")
    if board.family == "ice40":
        grade = board.device[5:7].lower()
        device = {"4k": f"{grade}8k", "5k": "up5k", "u4k": "u4k"}.get(
            board.fpga.die, grade + board.fpga.die
        )
        package = ice40_package(board)
        options = "-dsp -device u" if board.fpga.multipliers else f"-device {grade}"
        return Flow(
            (_HIDE_ELEMENTS, f"synth_ice40 {options} -top {DESIGN} -run :map_ram", *_FILL_RAMS),
            f"{options} -run map_ram:",
            "nextpnr-ice40",
            (f"--{device}", "--package", package, "--pcf", constraints, "--asc", routed, *common),
            "icepack",
            (routed,),
            _ICE40_MEDIUM_RANGE,
        )
    device = re.sub(r"^LFE5(U-)?", "", board.device).lower().replace("f", "k")
    part = (f"--{device}", "--package", board.package, "--speed", str(board.file.speed))
    flow = Flow(
        (_HIDE_ELEMENTS,),
        "",
        "nextpnr-ecp5",
        (*part, "--lpf", constraints, "--textcfg", routed, *common),
        "ecppack",
        ("--compress", "--freq", _ECP5_BOOT_MHZ, "--input", routed, "--bit"),
    )
    if not board.is_universal:
        return flow
    return replace(
        flow,
        before_synthesis=(*flow.before_synthesis, *_PACK_TIGHTLY),
        synthesis_options="-nowidelut -run map_luts:",
        nextpnr_arguments=(*flow.nextpnr_arguments, *_GIVE_UP_PLACING),
        # The flag that comes with a boot address was set in the images that were seen to fall back.
        packer_arguments=("--bootaddr", "0", *flow.packer_arguments),
    )


def ice40_package(board: Board) -> str:
    """IceStorm's name for it. A 4K device is an 8K die, bonded differently."""
    return board.package.lower() + (":4k" if board.fpga.die == "4k" else "")


def constrained_balls(constraints: str) -> dict[str, str]:
    """The ball of each port, from the text of a PCF or LPF file."""
    return dict(
        re.findall(r'^(?:set_io|LOCATE COMP) "?([^" ]+)"?(?: SITE)? "?(\w+)', constraints, re.M)
    )
