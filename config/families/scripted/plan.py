"""The part of a chip's file, and of the plan, that the two families share."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Annotated, ClassVar, Generic, Self, TypeVar

from pydantic import Field, model_validator

from rxcard.config.chips.chip import Chip
from rxcard.config.chips.registers import RegisterMap, Registers
from rxcard.config.chips.words import word_table
from rxcard.config.errors import InputError
from rxcard.config.families.scripted.schedule import Pwm, Schedule, Scheduler
from rxcard.config.families.scripted.script import Commands, Script, make_script
from rxcard.config.families.upload import (
    BY_CHANNEL,
    DEFAULT_GOAL,
    WORD_BITS,
    UploadDrive,
    choose_clock,
    reads_per_s,
)
from rxcard.config.plan.drive import Demand
from rxcard.config.section import BadValueError
from rxcard.config.units import Hertz
from rxcard.config.wall import Wall

GrayBits = Annotated[int, Field(ge=8, le=WORD_BITS)]
CommandsT = TypeVar("CommandsT", bound=Commands)


@dataclass(frozen=True, kw_only=True)
class ScriptedDrive(UploadDrive):
    pwm: Pwm
    script: Script
    schedule: Schedule
    upload_delay_clocks: int
    """From the start of the scan until the next frame is fetched."""


class ScriptedChip(Chip, Generic[CommandsT]):
    ignores = (*Chip.ignores, "timing.mode_command", "panel.rext", "panel.current")
    register_bits: ClassVar[int]
    """The part of a word that is the register's value. Any bits above it are its address."""
    unknown: ClassVar[dict[str, str]] = {"gain": "the current gain, which is given as 100 %"}
    """Keys of the plan's JSON that rest on what is unpublished, and how the plan words that."""

    max_clock: Annotated[Hertz, Field(ge=10**5)]
    commands: CommandsT
    registers: RegisterMap
    locked: tuple[str, ...] = ()
    """Fields that bear on the timing or the current, which a running card does not change."""

    @model_validator(mode="after")
    def _has_its_fields(self) -> Self:
        self.registers.require("line_set", *self.locked)
        if self.registers.bits != self.register_bits:
            raise BadValueError(f"must be {self.register_bits}", key="registers.bits")
        most = self.registers.fields["line_set"].largest + 1
        if not self.scan or self.scan[1] > most:
            raise BadValueError(f"must be within the {most} lines that line_set holds", key="scan")
        return self

    def pwm(self, registers: Registers) -> Pwm:
        raise NotImplementedError

    def timing_fields(self) -> set[str]:
        return {"line_set"}

    def check(self, wall: Wall) -> None:
        super().check(wall)
        if wall.timing.edge == "dual":
            raise InputError(
                f"the {self.name} takes data on rising edges only",
                remedy='Give edge = "single", or leave it out.',
                key="timing.edge",
            )
        if wall.panel.gain not in (None, (1, 1, 1)):
            raise InputError(
                f"no current gain is known for the {self.name}",
                remedy="Use picture.brightness or picture.white_balance.",
                key="panel.gain",
            )

    def plan(self, demand: Demand) -> ScriptedDrive:
        lines = demand.rows.lines
        registers = self.registers.with_settings(demand.wall.panel.registers)
        registers = registers.with_required("line_set", lines - 1, f"a scan of {lines}")
        pwm, script = self.pwm(registers), self._script(registers, demand.outputs)
        if (demand.wall.timing.gray_bits or 0) > pwm.gray_bits:
            raise InputError(
                f"the {self.name}'s words have {pwm.gray_bits} bits",
                remedy=f"Give {pwm.gray_bits} or fewer.",
                key="timing.gray_bits",
            )
        scheduler = Scheduler(demand, pwm, script)
        goal, clocking, warnings = choose_clock(
            demand,
            scheduler.clock_needed,
            chip_name=self.name,
            limit_hz=self.max_clock,
            default=replace(DEFAULT_GOAL, gray_bits=min(DEFAULT_GOAL.gray_bits, pwm.gray_bits)),
        )
        schedule, clock_hz = scheduler.schedule(goal, clocking), clocking.clock_hz
        scan_clocks = schedule.passes * lines * schedule.line_clocks
        frame_clocks = scan_clocks + schedule.rest_clocks
        # A late upload shows a newer frame. Half its time is left for a store that stalls.
        delay = max(scan_clocks - 2 * scheduler.upload_clocks(clocking), 0) if demand.live else 0
        unused_bits = pwm.gray_bits - pwm.depth(goal.gray_bits)
        levels = 2 ** (pwm.gray_bits - unused_bits)
        rows = demand.rows.at(clocking.core_hz)
        first_upload = frame_clocks if pwm.scans_first_upload else scheduler.upload_clocks(clocking)
        settle_clocks = scheduler.start_clocks(clocking) + first_upload + schedule.rest_clocks
        return ScriptedDrive(
            core_hz=clocking.core_hz,
            clock_hz=clock_hz,
            frame_rate_hz=clock_hz / frame_clocks,
            refresh_hz=clock_hz / frame_clocks * schedule.passes,
            gray_levels=levels,
            duty=Fraction(levels - 1, levels)
            * schedule.passes
            * lines
            * pwm.on_clocks
            / frame_clocks,
            rows=rows,
            lanes=demand.lanes,
            outputs=demand.outputs,
            registers=registers,
            words=script.words,
            order=BY_CHANNEL,
            reads_per_s=reads_per_s(demand, clocking, (scan_clocks - delay) / clock_hz),
            settle_s=rows.start_cycles / clocking.core_hz
            + (settle_clocks + frame_clocks * Fraction(201, 100)) / clock_hz,
            facts=self._facts(schedule),
            details=vars(schedule) | {"registers": registers.summary(), "unknown": [*self.unknown]},
            warnings=(*warnings, *clocking.warnings()),
            clocking=clocking,
            instructions=script.instructions,
            gray_shift=pwm.low_bit + unused_bits,
            pwm=pwm,
            script=script,
            schedule=schedule,
            upload_delay_clocks=delay,
        )

    def _script(self, registers: Registers, outputs: int) -> Script:
        words = word_table(
            registers,
            bits=WORD_BITS,
            locked={*self.locked, *self.timing_fields()},
            on_the_wire=lambda address, value: (address << self.register_bits | value) & 0xFFFF,
        )
        return make_script(self.commands, words, outputs)

    def _facts(self, schedule: Schedule) -> dict[str, str]:
        return {
            "Frame": f"{schedule.passes} passes, then {schedule.rest_clocks} clocks for commands",
            "Line": f"{schedule.line_clocks} clocks, {schedule.blank_clocks} of them blank",
            "Not known": "; ".join(self.unknown.values()),
        }
