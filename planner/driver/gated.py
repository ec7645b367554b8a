"""The plan for the `gclk` and `rowpulse` chips, whose scan is gated: it stops for commands."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from rxcard.config.chips.commands import WORD_BITS
from rxcard.config.chips.envelope import Envelope
from rxcard.config.chips.gain import GainLaw
from rxcard.config.chips.pwm_chips import ByField, Cycle, GatedChip, GclkChip, RowPulseChip
from rxcard.config.chips.registers import Bits, RegisterValues
from rxcard.config.errors import Advice, InputError, LimitError, unwanted
from rxcard.config.units import show
from rxcard.config.wall import ENOUGH, Wall
from rxcard.planner.driver.clocking import Clocking
from rxcard.planner.driver.compiler import ChipChain, Waits, compile_pwm
from rxcard.planner.driver.gain import Currents, plan_gain
from rxcard.planner.driver.gated_timing import GatedSchedule, GatedScheduler, Pwm
from rxcard.planner.driver.interface import LightPulses, Requirements
from rxcard.planner.driver.protocol import OeRole, protocol_of
from rxcard.planner.driver.pwm import (
    BY_CHANNEL,
    DEFAULT_GOAL,
    PwmPlan,
    ScanTiming,
    alternatives,
    choose_clock,
    reads_per_s,
)
from rxcard.planner.driver.words import word_table

GatedChipT = TypeVar("GatedChipT", bound=GatedChip)
_LINGER_CLOCKS = 3
"""For the last latch to pass from the encoder to the chips."""


@dataclass(frozen=True, kw_only=True)
class GatedPlan(PwmPlan):
    pwm: Pwm
    schedule: GatedSchedule

    def pulses(self, share: float) -> LightPulses:
        """How these chips spread a word is not published, so every pass gets the same."""
        schedule = self.schedule
        scan = schedule.line_clocks * self.rows.lines
        return LightPulses.of(
            self.clock_hz,
            scan * schedule.passes + schedule.rest_clocks,
            starts=np.arange(schedule.passes) * scan,
            lengths=min(self.pwm.on_clocks, schedule.line_clocks - schedule.blank_clocks),
            heights=share,
        )


_GROUPS = range(1, 129)
"""What seven bits can count."""


class GatedPlanner(Generic[GatedChipT]):
    """Plans a wall of one chip. Each of the two families says how its chips make their light."""

    def __init__(self, chip: GatedChipT) -> None:
        self.chip = chip
        self._protocol = protocol_of(chip)

    def pwm(self, registers: RegisterValues) -> Pwm:
        raise NotImplementedError

    def least_demanding(self, pwm: Pwm) -> Pwm:
        """The PWM with only those of its needs without which nothing at all would be lit."""
        raise NotImplementedError

    def clock_limit_hz(self, wall: Wall, registers: RegisterValues) -> Fraction:
        return self.chip.max_clock

    def groups(self, registers: RegisterValues) -> int | None:
        """The passes of a PWM cycle, on a chip that holds them in a register."""
        return None

    def with_groups(self, registers: RegisterValues, groups: int) -> RegisterValues:
        """The registers with that count set, unless the wall file has set it."""
        return registers

    def timing_fields(self) -> set[str]:
        return {"line_set"}

    def plan(self, requirements: Requirements) -> GatedPlan:
        wall, lines = requirements.wall, requirements.rows.lines
        registers = self.chip.registers.with_settings(wall.panel.registers)
        registers = registers.with_required("line_set", lines - 1, f"a scan of {lines}")
        registers, currents, warnings = self._plan_currents(wall, registers)
        scheduler, clocking, schedule, notes = self._plan_timing(requirements, registers)
        registers = self.with_groups(registers, schedule.groups)
        pwm, law, locked = scheduler.pwm, self._gain_law, {*self.chip.locked, *self.timing_fields()}
        words = word_table(self._protocol, registers, locked=locked, gain_field=law and law.field)

        clock_hz, rows = clocking.clock_hz, requirements.rows.at(clocking.core_hz)
        scan_clocks = schedule.passes * lines * schedule.line_clocks
        frame_clocks = scan_clocks + schedule.rest_clocks
        # A late upload shows a newer frame. Half its time is left for a store that stalls.
        delay = (
            max(scan_clocks - 2 * scheduler.upload_clocks(clocking), 0) if requirements.live else 0
        )
        first_upload = frame_clocks if pwm.scans_first_upload else scheduler.upload_clocks(clocking)
        settle_clocks = (
            scheduler.start_clocks(clocking, words.ordinary) + first_upload + schedule.rest_clocks
        )
        white, gray_shift, _ = self._white(wall, registers, schedule.passes)
        chain = ChipChain(outputs=requirements.outputs, lines=lines, words=words)
        waits = Waits(
            after_upload=pwm.before_vsync + _LINGER_CLOCKS,
            before_vsync=schedule.idle_clocks,
            before_upload=schedule.rest_clocks - schedule.idle_clocks + delay,
        )
        return GatedPlan(
            core_hz=clocking.core_hz,
            clock_hz=clock_hz,
            frame_rate_hz=clock_hz / frame_clocks,
            refresh_hz=clock_hz / frame_clocks * schedule.passes,
            gray_levels=white + 1,
            duty=self._duty(requirements, registers, schedule),
            rows=rows,
            lanes=requirements.lanes,
            outputs=requirements.outputs,
            registers=registers,
            words=words,
            currents=currents,
            order=BY_CHANNEL,
            reads_per_s=reads_per_s(requirements, clocking, (scan_clocks - delay) / clock_hz),
            settle_s=rows.start_cycles / clocking.core_hz
            + (settle_clocks + frame_clocks * Fraction(201, 100)) / clock_hz,
            facts=self._facts(schedule),
            details=vars(schedule) | {"registers": registers.summary(), "unknown": [*self.unknown]},
            figures=vars(schedule),
            warnings=(*warnings, *notes, *clocking.warnings()),
            clocking=clocking,
            program=compile_pwm(self._protocol, chain, waits),
            scan=self._scan_timing(scheduler, schedule, clocking, lines),
            oe=self._protocol.oe,
            scans_first_upload=pwm.scans_first_upload,
            gray_shift=gray_shift,
            pwm=pwm,
            schedule=schedule,
        )

    def _scan_timing(
        self, scheduler: GatedScheduler, schedule: GatedSchedule, clocking: Clocking, lines: int
    ) -> ScanTiming:
        dead_clocks, cycles = scheduler.dead_high_clocks(clocking), clocking.ticks_per_bit
        # A pulse with a dead time takes the place of the last ordinary one.
        narrow, wide = (pulse - bool(dead_clocks) for pulse in scheduler.pwm.pulses)
        return ScanTiming(
            lines=lines,
            groups=schedule.passes,
            line_ticks=schedule.line_clocks,
            blank_ticks=schedule.blank_clocks,
            rest_ticks=schedule.rest_clocks,
            narrow_ticks=narrow,
            wide_ticks=wide,
            gray_high_cycles=cycles // 2 if self._protocol.oe is OeRole.GRAY_CLOCK else 0,
            dead_time_cycles=dead_clocks * cycles,
        )

    def _white(
        self, wall: Wall, registers: RegisterValues, passes: int
    ) -> tuple[int, int, Fraction]:
        """White's gray value, the zeros below it in a word, and its share of a line's lit time."""
        pwm, given = self.pwm(registers), wall.panel.full_scale
        unused_bits = 0 if given else pwm.unused_bits(passes)
        levels = 2 ** (pwm.gray_bits - unused_bits)
        always_on = levels
        if pwm.counts_steps:
            always_on = min(pwm.levels(self.groups(registers) or passes), 2**WORD_BITS)
        white = given >> pwm.low_bit if given else min(always_on, levels) - 1
        return white, pwm.low_bit + unused_bits, min(Fraction(white, always_on), Fraction(1))

    def _duty(
        self, requirements: Requirements, registers: RegisterValues, schedule: GatedSchedule
    ) -> Fraction:
        registers, lines = self.with_groups(registers, schedule.groups), requirements.rows.lines
        *_, lit_share = self._white(requirements.wall, registers, schedule.passes)
        lit = min(self.pwm(registers).on_clocks, schedule.line_clocks - schedule.blank_clocks)
        return lit_share * schedule.passes * lines * lit / schedule.frame_clocks(lines)

    def _plan_currents(
        self, wall: Wall, registers: RegisterValues
    ) -> tuple[RegisterValues, Currents, list[str]]:
        panel, is_unity = wall.panel, wall.panel.gain in (None, (1, 1, 1))
        if not (law := self._gain_law):
            for key in ("rext", "current"):
                if key in panel.model_fields_set:
                    cause = f"does not apply to the {self.chip.name}"
                    raise unwanted(f"panel.{key}", cause)
            if not is_unity:
                raise unwanted(
                    "panel.gain",
                    f"no current gain is known for the {self.chip.name}",
                    "Use picture.brightness or picture.white_balance.",
                )
            return registers, Currents(), []
        warnings = []
        if panel.gain and is_unity and registers.is_given(law.field):
            warnings.append(f"gain = 1 is ignored, since the registers set {law.field}.")
            panel = panel.model_copy(update={"gain": None})
        return *plan_gain(law, registers, panel, wall.picture.brightness), warnings

    def _plan_timing(
        self, requirements: Requirements, registers: RegisterValues
    ) -> tuple[GatedScheduler, Clocking, GatedSchedule, list[str]]:
        """Drive the chip as it needs. A wall that leaves no time for that gets a warning."""
        pwm = self._checked_pwm(requirements.wall, registers)
        usual_levels = pwm.levels(pwm.usual_groups) if pwm.usual_groups else 2**pwm.gray_bits
        bits = min(DEFAULT_GOAL.gray_bits, pwm.gray_bits, usual_levels.bit_length() - 1)
        default = replace(DEFAULT_GOAL, gray_bits=bits)
        attempts = [
            (pwm, self.clock_limit_hz(requirements.wall, registers)),
            (pwm, self.chip.max_clock),
        ]
        if not (requirements.wall.timing.passes or requirements.wall.panel.full_scale):
            attempts.append((self.least_demanding(pwm), self.chip.max_clock))
        refusals: list[InputError] = []
        for each, limit_hz in dict.fromkeys(attempts):
            envelopes = (self.chip.envelope, Envelope())
            schedulers = [
                GatedScheduler(requirements, each, self._protocol, envelope)
                for envelope in envelopes
            ]
            try:
                scheduler, goal, clocking, warnings = choose_clock(
                    requirements, self.chip, schedulers, limit_hz=limit_hz, default=default
                )
            except InputError as refusal:
                refusals.append(refusal)
                continue
            warnings += [self._not_as_needed(refusal) for refusal in refusals[:1]]
            schedule = scheduler.schedule(goal, clocking)
            if requirements.duty:
                own = goal, clocking
                others = alternatives(requirements, self.chip, limit_hz, scheduler, own)
                duty_of = partial(self._duty, requirements, registers)
                best = scheduler.matched(goal, clocking, others, requirements.duty, duty_of)
                clocking, schedule = best.clocking, best.schedule
            is_default = not (requirements.wall.timing.refresh or requirements.wall.timing.passes)
            if is_default and schedule.passes * goal.frame_rate < ENOUGH * goal.refresh:
                warnings.append(
                    f"The refresh is below the default of {show(goal.refresh, 'Hz')}, since "
                    f"{schedule.passes} passes a frame suit the {self.chip.name}."
                )
            return scheduler, clocking, schedule, warnings
        raise refusals[0]

    def _not_as_needed(self, refusal: InputError) -> Advice:
        text = (
            f"The {self.chip.name} is not driven as it needs, so its picture may be wrong. "
            f"To be so driven: {refusal.key}: {refusal.cause}."
        )
        changes = refusal.nearby() if isinstance(refusal, LimitError) else refusal.changes
        return Advice(text, "the chip's needs", changes)

    def _checked_pwm(self, wall: Wall, registers: RegisterValues) -> Pwm:
        pwm, white = self.pwm(registers), wall.panel.full_scale
        if (wall.timing.gray_bits or 0) > pwm.gray_bits:
            raise InputError(
                f"the {self.chip.name}'s words have {pwm.gray_bits} bits",
                remedy=f"Give {pwm.gray_bits} or fewer.",
                key="timing.gray_bits",
                changes=[{"timing.gray_bits": pwm.gray_bits}],
            )
        if white and not white >> pwm.low_bit:
            cause = f"the {self.chip.name}'s lowest gray word is {1 << pwm.low_bit}"
            raise unwanted("panel.full_scale", cause, "Correct it, or remove it.")
        if white and pwm.counts_steps and pwm.groups and white > pwm.levels(pwm.groups[-1]):
            most = pwm.groups[-1]
            cause = f"{most} passes show {pwm.levels(most)} gray levels, not {white}"
            raise unwanted("panel.full_scale", cause, "Correct it, or remove it.")
        return pwm

    @property
    def _gain_law(self) -> GainLaw | None:
        """A file that drops the field from its base drops the law with it."""
        return (
            self.chip.gain
            if self.chip.gain and self.chip.gain.field in self.chip.registers.fields
            else None
        )

    @property
    def unknown(self) -> dict[str, str]:
        """Keys of the plan's JSON that rest on what is unpublished, and how the plan words that."""
        return {} if self._gain_law else {"gain": "the current gain, which is given as 100 %"}

    def _facts(self, schedule: GatedSchedule) -> dict[str, str]:
        unknown = {"Not known": "; ".join(self.unknown.values())} if self.unknown else {}
        return {
            "Frame": f"{schedule.passes} passes, then a rest of {schedule.rest_clocks} clocks",
            "Line": f"{schedule.line_clocks} clocks, {schedule.blank_clocks} of them blank",
            **unknown,
        }


class GclkPlanner(GatedPlanner[GclkChip]):
    """OE is a gray clock at the rate of CLK, and the chip counts its pulses to find each line."""

    def timing_fields(self) -> set[str]:
        return super().timing_fields() | {choice.field for choice in self.chip.choices}

    def pwm(self, registers: RegisterValues) -> Pwm:
        def chosen(count: int | ByField) -> int:
            return count if isinstance(count, int) else count.values[registers.common(count.field)]

        clock = self.chip.gray_clock
        pulses, bits = chosen(clock.pulses), chosen(self.chip.gray_bits)
        return Pwm(
            gray_bits=bits,
            low_bit=WORD_BITS - bits if self.chip.left_aligned else 0,
            pulses=(pulses, pulses),
            held_clocks=pulses + 1,
            on_clocks=pulses - clock.dark_pulses,
            steps=pulses - clock.dark_pulses,
            dead_s=clock.dead_time,
            counts_steps=not (clock.fixed_scale or clock.whole_cycles or self.chip.left_aligned),
            whole_cycles=clock.whole_cycles,
            before_vsync=clock.before_vsync,
            scans_first_upload=clock.least_share > 0,
        )

    def least_demanding(self, pwm: Pwm) -> Pwm:
        return replace(pwm, dead_s=Pwm.dead_s)

    def clock_limit_hz(self, wall: Wall, registers: RegisterValues) -> Fraction:
        pulses = self.pwm(registers).pulses[0]
        limits = sorted(
            (n.supply, n.clock) for n in self.chip.gray_clock.limits if n.pulses == pulses
        )
        met = [limit for limit in limits if limit[0] <= wall.panel.supply] or limits[:1]
        return min(self.chip.max_clock, met[-1][1]) if met else self.chip.max_clock

    def plan(self, requirements: Requirements) -> GatedPlan:
        driver, least = super().plan(requirements), self.chip.gray_clock.least_share
        # A short upload may fall on more blanking than its share.
        if driver.pwm.pulses[0] < least * Fraction(3, 2) * driver.schedule.line_clocks:
            raise LimitError(
                f"the dark time of a line leaves the {self.chip.name}'s gray clock too near "
                f"{float(least):.0%} of CLK's pulses",
                key="timing.blanking",
            )
        return driver


class RowPulsePlanner(GatedPlanner[RowPulseChip]):
    """OE is a pulse for each line. The PWM is unpublished, so lines are as on working cards."""

    @property
    def unknown(self) -> dict[str, str]:
        depth = {"gray_levels": "whether a frame has the passes to show every gray level"}
        duty = {"duty": "the duty, which is an estimate"}
        return super().unknown | duty | ({} if self._cycle else depth)

    def pwm(self, registers: RegisterValues) -> Pwm:
        pwm = Pwm(
            gray_bits=self.chip.gray_bits,
            pulses=(self.chip.line.narrow, self.chip.line.wide),
            held_clocks=max(self.chip.line.held, self.chip.line.wide + 1),
            blank_clocks=self.chip.line.blank,
            is_self_timed=True,
            groups=_GROUPS,
            on_clocks=min(self.chip.line.on, self.chip.line.held),
        )
        if not (self._cycle and (held := self.groups(registers))):
            return pwm
        is_given = self._cycle.register_address in registers.given
        groups = range(held, held + 1) if is_given else pwm.groups
        return replace(
            pwm, steps=self._cycle.steps, counts_steps=True, groups=groups, usual_groups=held
        )

    def least_demanding(self, pwm: Pwm) -> Pwm:
        return replace(pwm, steps=None, counts_steps=False, groups=_GROUPS, usual_groups=None)

    def groups(self, registers: RegisterValues) -> int | None:
        if not self._cycle:
            return None
        # Where the colors differ, the fewest keep white within every chip's full scale.
        return min(n % _GROUPS[-1] for n in registers.values[self._cycle.register_address]) + 1

    def with_groups(self, registers: RegisterValues, groups: int) -> RegisterValues:
        if not self._cycle or (address := self._cycle.register_address) in registers.given:
            return registers
        return registers.with_bits(Bits(register_address=address, high=6, low=0), groups - 1)

    def plan(self, requirements: Requirements) -> GatedPlan:
        driver = super().plan(requirements)
        held = driver.schedule.line_clocks - driver.schedule.blank_clocks
        if (short := min(self.chip.line.held, self.chip.line.wide + self.chip.line.on) - held) <= 0:
            return driver
        warning = (
            f"The row changes {held} clocks after ROW rises, sooner than on any card that is known "
            f"to work with the {self.chip.name}. Rows may ghost."
        )
        lines = (driver.schedule.line_clocks + short + more for more in (self.chip.line.blank, 0))
        advice = Advice(warning, "short line", ({"timing.line_clocks": line} for line in lines))
        return replace(driver, warnings=(*driver.warnings, advice))

    @property
    def _cycle(self) -> Cycle | None:
        """A file that drops the register from its base drops its meaning with it."""
        has_register = (
            self.chip.cycle and self.chip.cycle.register_address in self.chip.registers.defaults
        )
        return self.chip.cycle if has_register else None
