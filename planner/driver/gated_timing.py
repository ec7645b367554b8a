"""The timing of a gated scan: passes over the lines, and then a rest for the commands.

    data    idle | VSYNC, other commands, registers | upload |
    scan    rest                       | passes over the lines ... | rest

The rest has a fixed length, which on some chips ends before the commands do.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor

from rxcard.config.chips.envelope import Envelope
from rxcard.planner.driver.clocking import Clocking
from rxcard.planner.driver.goals import Goal
from rxcard.planner.driver.interface import Requirements
from rxcard.planner.driver.matching import Candidate, best_match
from rxcard.planner.driver.protocol import ChipProtocol, Commands
from rxcard.planner.driver.pwm import frame_bits, row_change_clocks, short_line, word_wait_bits

_TURNING_CLOCKS = 6
"""For the command engine to pass from the scan to the commands or the upload, and back."""


@dataclass(frozen=True, kw_only=True)
class Pwm:
    """How a chip makes its light, with the registers that it is given. Times are in clocks."""

    gray_bits: int
    low_bit: int = 0
    """Where the gray value lies in its word."""
    pulses: tuple[int, int]
    """How long OE is active in a line, and in a frame's first line."""
    held_clocks: int
    """From the start of that until the row may change."""
    blank_clocks: int = 1
    """The least from a change of row until the next line."""
    is_self_timed: bool = False
    """The chip ends its PWM unseen, so the row is held for as long as the line allows."""
    dead_s: tuple[Fraction, Fraction] = (Fraction(0), Fraction(0))
    """How long a line's last pulse of the gray clock must be high, and then low."""
    on_clocks: int
    """For how long full scale lights an LED in a line."""
    steps: int | None = None
    """The gray steps that a pass shows, where that is known."""
    counts_steps: bool = False
    """A gray value is a number of those steps. Otherwise full scale is all of its bits."""
    whole_cycles: bool = False
    """A frame must have the passes for every bit."""
    groups: range | None = None
    """For a chip that counts its passes: how many a PWM cycle may have. A frame is whole cycles."""
    usual_groups: int | None = None
    """What its registers hold by default."""
    before_vsync: int = 0
    """How long the scan must go on after the last latch."""
    scans_first_upload: bool = False

    def levels(self, passes: int) -> int:
        """How many gray values so many passes can tell apart."""
        return self.steps * passes if self.steps else 2**self.gray_bits

    def unused_bits(self, passes: int) -> int:
        """The low bits of a gray value, which such a frame has too few passes to show."""
        shown = self.levels(passes).bit_length() - 1
        return 0 if self.counts_steps else max(self.gray_bits - shown, 0)


@dataclass(frozen=True)
class GatedSchedule:
    passes: int
    groups: int
    """The passes over which the chips spread a gray value: all, or those of one PWM cycle."""
    line_clocks: int
    blank_clocks: int
    rest_clocks: int
    """From the end of one frame's scan until the next begins."""
    idle_clocks: int
    """Those of them before the commands, which only fill the frame."""

    def frame_clocks(self, lines: int) -> int:
        return self.passes * lines * self.line_clocks + self.rest_clocks


class GatedScheduler:
    """Finds the schedule for a goal and a clock.

    It keeps what the wall file has fixed, and otherwise stays inside `envelope`.
    """

    def __init__(
        self, requirements: Requirements, pwm: Pwm, protocol: ChipProtocol, envelope: Envelope
    ) -> None:
        self._requirements, self._timing = requirements, requirements.wall.timing
        self.pwm = pwm
        self._protocol = protocol
        self._envelope = envelope
        self._lines = requirements.rows.lines

    def obstacle(self, goal: Goal, clocking: Clocking) -> str | None:
        passes, levels, cycle = self._fewest_passes(goal), self._levels(goal), self._cycle(goal)
        groups = cycle if self.pwm.groups else passes
        if self.pwm.levels(groups) < levels:
            return f"needs {levels} gray levels, and {groups} passes show {self.pwm.levels(groups)}"
        if passes % cycle:
            return f"needs whole PWM cycles of {cycle} passes, and timing.passes gives {passes}"
        if self._timing.refresh and (few := goal.too_few_passes(passes)):
            return few
        given = self._timing.line_clocks
        return short_line(given, self._shortest_line(passes, clocking)) if given else None

    def clock_needed(self, goal: Goal, clocking: Clocking) -> Fraction:
        passes = self._fewest_passes(goal)
        line = self._timing.line_clocks or self._shortest_line(passes, clocking)
        scan = passes * self._lines * line
        return (scan + self._rest_clocks(clocking)) * self._frame_rate(goal, passes)

    def merit(self, goal: Goal, clocking: Clocking) -> tuple[Fraction | int, ...]:
        """A line is lit for a fixed number of clocks. So take the shortest, at the lowest clock."""
        return -self.schedule(goal, clocking).line_clocks, -clocking.clock_hz

    def schedule(self, goal: Goal, clocking: Clocking) -> GatedSchedule:
        """Fill the frame with passes, and share the time that is left among the lines."""
        fewest, cycle = self._fewest_passes(goal), self._cycle(goal)
        rest = self._rest_clocks(clocking)
        frame_clocks = clocking.clock_hz / self._frame_rate(goal, fewest)
        each_line = (frame_clocks - rest) / self._lines
        fitting = self._useful(each_line // self._least_line(clocking))
        passes = self._timing.passes or max(fewest, fitting // cycle * cycle)
        # A line is rounded up to hold the upload, and that adds up over many passes.
        longest = (frame_clocks / goal.enough - rest) / self._lines
        while passes > fewest and passes * self._shortest_line(passes, clocking) > longest:
            passes -= cycle
        return self._filled(goal, clocking, passes, frame_clocks)

    def matched(
        self,
        goal: Goal,
        own: Clocking,
        others: Iterable[tuple[Goal, Clocking]],
        duty: Fraction,
        duty_of: Callable[[GatedSchedule], Fraction],
    ) -> Candidate[GatedSchedule]:
        """The timing that best gives this duty: its own, or one for any of the `others`."""

        def candidate(clocking: Clocking, each: GatedSchedule) -> Candidate[GatedSchedule]:
            frame_hz = clocking.clock_hz / each.frame_clocks(self._lines)
            return Candidate(clocking, each, duty_of(each), frame_hz)

        found = (candidate(c, each) for g, c in others for each in self._near(g, c, duty, duty_of))
        return best_match(duty, goal, candidate(own, self.schedule(goal, own)), found)

    def _near(
        self,
        goal: Goal,
        clocking: Clocking,
        duty: Fraction,
        duty_of: Callable[[GatedSchedule], Fraction],
    ) -> Iterator[GatedSchedule]:
        """Fewer passes dim a frame, and less idle time brightens it."""
        usual, fewest = self.schedule(goal, clocking), self._fewest_passes(goal)
        frame_clocks = clocking.clock_hz / self._frame_rate(goal, fewest)
        cycle = self._cycle(goal)
        cycles = usual.passes * duty / duty_of(usual) / cycle
        for whole in dict.fromkeys((floor(cycles), ceil(cycles))):
            passes = min(max(whole * cycle, fewest), usual.passes)
            each = self._filled(goal, clocking, passes, frame_clocks)
            if goal.enough * each.frame_clocks(self._lines) > frame_clocks:
                continue
            yield each
            shorter = each.frame_clocks(self._lines) * duty_of(each) / duty
            if shorter < frame_clocks and not goal.exact:
                yield self._filled(goal, clocking, passes, shorter)

    def _filled(
        self, goal: Goal, clocking: Clocking, passes: int, frame_clocks: Fraction
    ) -> GatedSchedule:
        """So many passes in a frame of this length, or in the shortest that holds them."""
        rest, cycle = self._rest_clocks(clocking), self._cycle(goal)
        each_line = (frame_clocks - rest) / self._lines
        line = max(floor(each_line / passes), self._shortest_line(passes, clocking))
        line = self._timing.line_clocks or line
        # Lines are whole clocks, so the rest takes up what they leave of the frame.
        idle = max(floor((each_line - passes * line) * self._lines), 0)
        held = self._held_clocks(clocking)
        blank = self._blank_clocks(clocking) if self.pwm.is_self_timed else line - held
        return GatedSchedule(
            passes, cycle if self.pwm.groups else passes, line, blank, rest + idle, idle
        )

    def upload_clocks(self, clocking: Clocking) -> int:
        """How long the scan must run for a frame to be uploaded, and the commands to end."""
        commands_left = self._command_clocks(clocking) - self._rest_clocks(clocking)
        frame = frame_bits(self._requirements, clocking)
        return commands_left + frame + self.pwm.before_vsync + _TURNING_CLOCKS

    def start_clocks(self, clocking: Clocking, registers: int) -> int:
        protocol = self._protocol
        turns = registers if protocol.rotates else 1
        return turns * (self._clocks(protocol.start, clocking) + protocol.gap)

    def dead_high_clocks(self, clocking: Clocking) -> int:
        """For how many whole clocks a line's last pulse stays high. 0 if it is like the others."""
        return ceil(self.pwm.dead_s[0] * clocking.clock_hz)

    def _clocks(self, commands: Commands, clocking: Clocking) -> int:
        word_wait = word_wait_bits(self._requirements, clocking)
        return self._protocol.bit_times(commands, self._requirements.outputs, word_wait)

    def _command_clocks(self, clocking: Clocking) -> int:
        return self._clocks(self._protocol.frame, clocking) + self._protocol.gap + _TURNING_CLOCKS

    def _rest_clocks(self, clocking: Clocking) -> int:
        if (early := self._protocol.scan_waits_for) is None:
            return self._command_clocks(clocking)
        # The scan begins with a blanking, which serves as the gap after the last command.
        return self._clocks(self._protocol.frame[:early], clocking)

    def _levels(self, goal: Goal) -> int:
        """What a frame must be able to show. Without `steps` its passes do not bear on that."""
        if self.pwm.whole_cycles or not self.pwm.steps:
            return 0
        white = self._requirements.wall.panel.full_scale
        return white if white and self.pwm.counts_steps else 2**goal.gray_bits

    def _for_depth(self, goal: Goal) -> int:
        return ceil(self._levels(goal) / (self.pwm.steps or 1))

    def _cycle(self, goal: Goal) -> int:
        """The passes of a PWM cycle, or 1 for a chip that takes any number."""
        pwm, known = self.pwm, self._envelope.groups
        if pwm.whole_cycles and pwm.steps:
            return ceil(2**pwm.gray_bits / pwm.steps)
        if pwm.groups is None:
            return 1
        given = self._timing.passes
        passes = given or goal.passes
        allowed = [n for n in pwm.groups if not given or given % n == 0] or pwm.groups
        for_depth = self._for_depth(goal)
        deep = [n for n in allowed if n >= for_depth] or allowed[-1:]
        if (held := pwm.usual_groups) and held in deep and (known or passes >= held):
            return held
        usual = [n for n in deep if known is None or known.holds(n)] or deep[:1]
        # One cycle that gives the refresh, or else as many of the shortest as it takes.
        return next((n for n in usual if n >= passes), usual[0])

    def _fewest_passes(self, goal: Goal) -> int:
        if self._timing.passes:
            return self._timing.passes
        passes, cycle, known = goal.passes, self._cycle(goal), self._envelope.passes
        if self._timing.refresh is None:
            passes = self._useful(passes)
            if self.pwm.groups:
                passes -= passes % cycle
        least = max(self._for_depth(goal), (known and known.least) or 1)
        return ceil(max(passes, least) / cycle) * cycle

    def _useful(self, passes: int) -> int:
        """At most so many. Passes that white cannot grow with would only dim it."""
        pwm, known = self.pwm, self._envelope.passes
        if pwm.counts_steps and pwm.steps and not pwm.groups:
            white = self._requirements.wall.panel.full_scale or 2**pwm.gray_bits
            passes = min(passes, ceil(white / pwm.steps))
        return min(passes, (known and known.most) or passes)

    def _frame_rate(self, goal: Goal, passes: int) -> Fraction:
        """A default refresh gives way where the passes are limited, and the frame rate stays."""
        may_rise = self._timing.refresh and not goal.exact
        return max(goal.frame_rate, goal.refresh / passes) if may_rise else goal.frame_rate

    def _held_clocks(self, clocking: Clocking) -> int:
        return self.pwm.held_clocks + self.dead_high_clocks(clocking)

    def _blank_clocks(self, clocking: Clocking) -> int:
        dead_low = ceil(self.pwm.dead_s[1] * clocking.clock_hz)
        usual, line = self.pwm.blank_clocks, self._timing.line_clocks
        if line and self.pwm.is_self_timed:
            usual = min(usual, line - self.pwm.held_clocks)  # A short line needs it for its PWM.
        return max(usual, dead_low, row_change_clocks(self._requirements, clocking))

    def _least_line(self, clocking: Clocking) -> int:
        held, given = self._held_clocks(clocking), self._timing.line_clocks
        if given and self.pwm.is_self_timed:
            # Other registers give other PWM lengths, and the seller's file knows its own.
            held = self.pwm.pulses[1] + 1
        return max(held + self._blank_clocks(clocking), given or 0)

    def _shortest_line(self, passes: int, clocking: Clocking) -> int:
        for_upload = ceil(self.upload_clocks(clocking) / (passes * self._lines))
        return max(self._least_line(clocking), for_upload)
