"""The cells of the SPI link and of the video input on an iCE40, for a 64x32 wall."""

from pathlib import Path

from amaranth import Value
from ice40_cells import ice40_cells

from rxcard import api
from rxcard.gateware import VideoInput
from rxcard.gateware.inputs.spi import SpiLink

EXAMPLES = Path(__file__).parents[1] / "examples"


def main() -> None:
    plan = api.plan(EXAMPLES / "spi-icebreaker.toml")
    spi = SpiLink(plan.spi, plan.core_hz)
    video = VideoInput(api.plan(EXAMPLES / "video-ulx3s.toml"))
    for name, part, port, pins in (
        ("SPI", spi, spi.write, spi.pins),
        ("Video", video, video.o, video.video),
    ):
        inputs = [Value.cast(value) for _, _, value in pins.signature.flatten(pins)]
        cells, block_rams = ice40_cells(part, [port], *inputs)
        print(f"{name}: logic cells {cells}, block RAMs {block_rams}")


if __name__ == "__main__":
    main()
