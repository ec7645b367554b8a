"""A board whose file has been read and checked: its FPGA, its pins and the clocks it can make."""

import hashlib
import json
from bisect import bisect_left
from collections.abc import Collection
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import combinations
from operator import itemgetter

from rxcard.boards.fpgas import BLOCK_RAM_SHAPES, HIGHEST_MEMORY_HZ, Family, Fpga, find_package
from rxcard.boards.pll import (
    Ecp5Dividers,
    Ice40Dividers,
    ecp5_settings,
    ice40_settings,
)
from rxcard.config.board import HEADER_INPUTS, BoardFile, Clock, PanelPins, balls_in
from rxcard.config.errors import InputError
from rxcard.config.inputs import VIDEO_FORMATS
from rxcard.config.units import show
from rxcard.config.wall import COLOR_PINS
from rxcard.planner.target import Sdram, Target

Dividers = Ice40Dividers | Ecp5Dividers


@dataclass(frozen=True)
class Board:
    """An FPGA, its clock and what its pins are wired to."""

    name: str
    fpga: Fpga
    package: str
    clock: Clock
    panel: PanelPins
    file: BoardFile
    """All of its tables, the optional ones included."""
    has_pll: bool = True
    inputs: tuple[str, ...] = ()
    """Those of `HEADER_INPUTS` whose pins are in use."""
    is_universal: bool = False
    """It is being built as a universal card."""

    @property
    def description(self) -> str:
        return self.file.description or f"{self.device} in {self.package}"

    @property
    def evidence(self) -> str:
        return self.file.evidence

    @property
    def family(self) -> Family:
        return self.fpga.family

    @property
    def device(self) -> str:
        return self.fpga.name

    @property
    def idcode(self) -> int | None:
        return self.fpga.idcode

    @property
    def flash_bytes(self) -> int | None:
        return self.file.flash.size if self.file.flash else None

    @property
    def connector_balls(self) -> dict[str, str]:
        """The ball of every panel pin, by the card's name for it, such as "j1_r1"."""
        lanes = {
            f"{connector.lower()}_{lane}": ball
            for connector, balls in self.file.connectors.items()
            for lane, ball in zip(COLOR_PINS, balls, strict=True)
        }
        return {**dict(self.panel), **lanes}

    @property
    def pinout_sha256(self) -> str:
        """A hash of all that a bitstream must agree with: the FPGA, the oscillator and the pins."""
        unused = tuple(f"{name}." for name in HEADER_INPUTS if name not in self.inputs)
        pins = sorted(pin for pin in balls_in(self.file) if not pin[0].startswith(unused))
        facts = [self.device, self.package, str(self.clock.rate), pins]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()

    @property
    def pinouts(self) -> set[str]:
        """That hash for every bitstream that suits the board, whichever inputs it uses."""
        counts = range(len(HEADER_INPUTS) + 1)
        choices = (names for count in counts for names in combinations(HEADER_INPUTS, count))
        return {self.using(names).pinout_sha256 for names in choices}

    def using(self, names: Collection[str]) -> "Board":
        """The board as a design uses it that has clocks or ports of these names."""
        inputs = tuple(name for name in HEADER_INPUTS if name in names)
        return self if inputs == self.inputs else replace(self, inputs=inputs)

    def video_balls(self, bits: int) -> tuple[str, ...]:
        """The pins that the video input cannot do without, for so many bits of color."""
        video = self.file.video
        return (video.clk, video.de, video.vsync, *video.data[:bits]) if video else ()

    @property
    def spi_balls(self) -> tuple[str, ...]:
        return tuple(ball for _, ball in balls_in(self.file.spi))

    def sharing(self, balls: Collection[str]) -> tuple[str, ...]:
        """The connectors that have any of these pins."""
        connectors = self.file.connectors.items()
        return tuple(name for name, own in connectors if not set(own).isdisjoint(balls))

    def pll_for(self, wanted_hz: Fraction, key: str = "") -> Dividers | None:
        """The dividers that make a clock, or None where the oscillator itself serves."""
        for rate_hz, dividers in self._clocks:
            if rate_hz == wanted_hz:
                return dividers
        whole = [rate_hz for rate_hz, _ in self._clocks if rate_hz.denominator == 1]
        nearest_hz = min(whole, key=lambda rate_hz: abs(rate_hz - wanted_hz))
        raise InputError(
            f"{self.name} cannot make a clock of exactly {show(wanted_hz, 'Hz')}",
            remedy=f'The nearest is "{nearest_hz} Hz".',
            key=key,
        )

    @cached_property
    def _clocks(self) -> list[tuple[Fraction, Dividers | None]]:
        search = ice40_settings if self.family == "ice40" else ecp5_settings
        bare_hz = self.clock.rate
        highest_hz = self.fpga.highest_core_hz if self.family == "ice40" else HIGHEST_MEMORY_HZ
        clocks: list[tuple[Fraction, Dividers | None]] = []
        if self.has_pll:
            clocks += [(dividers.output_hz, dividers) for dividers in search(bare_hz, highest_hz)]
        # The PLL is preferred even for the oscillator's own rate: it notices a stopped clock.
        place = bisect_left(clocks, bare_hz, key=itemgetter(0))
        if bare_hz <= highest_hz and (place == len(clocks) or clocks[place][0] != bare_hz):
            clocks.insert(place, (bare_hz, None))
        return clocks

    @cached_property
    def target(self) -> Target:
        """The facts about this board that the planner needs."""
        sdram, serial, flash = self.file.sdram, self.file.serial, self.file.flash
        memory = {hz: pll for hz, pll in self._clocks if isinstance(pll, Ecp5Dividers)}
        return Target(
            name=self.name,
            connectors=tuple(self.file.connectors),
            core_rates_hz=tuple(hz for hz, _ in self._clocks if hz <= self.fpga.highest_core_hz),
            memory_rates_hz=tuple(memory),
            memory_phase_steps=tuple(dividers.phase_steps for dividers in memory.values()),
            block_rams=self.fpga.block_rams,
            block_ram_shapes=BLOCK_RAM_SHAPES[self.family],
            sprams=self.fpga.sprams,
            sdram=Sdram(len(sdram.dq), 1 << len(sdram.ba), sdram.rows, sdram.columns)
            if sdram
            else None,
            has_serial=serial is not None,
            has_ethernet=self.file.ethernet is not None,
            serial_replaces=serial.replaces if serial else (),
            highest_baud=serial.highest_baud if serial else None,
            spi_replaces=self.sharing(self.spi_balls) if self.file.spi else None,
            video_replaces=self._video_replaces(),
            outputs_only=self.file.outputs_only,
            free_pins=self._free_pins(),
            flash_bytes=flash.size if flash and flash.cs_n and flash.copi and flash.cipo else None,
        )

    def _video_replaces(self) -> dict[str, tuple[str, ...]]:
        found = {}
        for name, bits in VIDEO_FORMATS.items():
            if self.file.video and sum(bits) <= len(self.file.video.data):
                balls = self.video_balls(sum(bits))
                meets_spi = not set(balls).isdisjoint(self.spi_balls)
                found[name] = (*self.sharing(balls), *["spi"] * meets_spi)
        return found

    def _free_pins(self) -> int | None:
        """Counted only where they are few: the list of an ECP5's pins is slow to read."""
        if self.family != "ice40":
            return None
        listed = {ball for key, ball in balls_in(self.file) if not key.startswith(HEADER_INPUTS)}
        return len(find_package(self.fpga, self.package).balls - listed)
