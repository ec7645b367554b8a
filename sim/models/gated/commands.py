"""Carries out the LE commands on the gated chips' registers and SRAM."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.bus import Bus, ShiftRegisters
from rxcard.sim.models.gated.chips import (
    MBI5153,
    UNWRITTEN,
    GatedAction,
    GatedPart,
    GrayClockPart,
    Registers,
)
from rxcard.sim.models.panel import Hardware
from rxcard.sim.models.pwm import ChipNumbering, Sram, SramHalf, WriteGate
from rxcard.sim.models.rules import Violations
from rxcard.sim.trace import Flags, Indices, Times, index_at

WRITES = (GatedAction.WRITE, GatedAction.WRITE_ADDRESSED)

Words = NDArray[np.uint16]


@dataclass(frozen=True, eq=False)
class GatedState:
    """All that decides what the chips show, from `time_ps` until the next state."""

    time_ps: int
    registers: Registers
    shown: SramHalf
    on: bool
    greeted: bool
    """Whether the preamble has come, if the chip has one."""

    def drive(self, chip: GatedPart, passes: int) -> NDArray[np.float64]:
        """For each word on show: the lit share of its lines, times the current gain."""
        registers = self.registers
        words = self.shown.words & ~chip.unused_bits(registers)
        words = np.minimum(words, chip.full_scale(registers, passes))
        return words / chip.steps(registers, passes) * chip.gain(registers)

    def lacks(self, chip: GatedPart) -> list[str]:
        """The registers, and the preamble, that some chip has not been given yet."""
        return [
            f"reg{address:02X}"
            for address in chip.needed_registers
            if np.any(self.registers.get(address, UNWRITTEN) == UNWRITTEN)
        ] + ["the preamble"] * (not self.greeted)


class CommandHistory:
    """The states that the commands put the chips in, from one power-up to the next."""

    def __init__(
        self,
        bus: Bus,
        chip: GatedPart,
        hardware: Hardware,
        rng: np.random.Generator,
        violations: Violations,
        *,
        running: bool,
    ) -> None:
        self.hardware = hardware
        self.running = running
        """Whether the trace joins chips that were set up before it began."""
        self.chip, self.numbering, self._violations = chip, ChipNumbering(hardware), violations
        start_ps, actions = int(bus.trace.times[0]), set(chip.commands.values())
        self._sram = Sram(self.numbering, rng)
        on, greeted = GatedAction.OUTPUTS_ON not in actions, GatedAction.PREAMBLE not in actions
        self.states = [GatedState(start_ps, {}, self._sram.shown, on or running, greeted)]
        self.vsyncs: list[tuple[int, int]] = []
        """When LE rises and falls."""
        self.uploads: list[tuple[int, int, int]] = []
        """For each picture, the times of its first latch, its last latch and its VSYNC."""
        self._keys = {at: np.zeros(self.numbering.count, np.bool_) for at in chip.keys}
        """By address, the chips that hold the key."""
        # Commands that were under way when the panels woke are not the card's fault.
        self._synchronized = start_ps == 0
        self._read(bus, hardware, rng)

    def at(self, times: Times) -> Indices:
        """The index of the state that holds at each time."""
        return index_at([state.time_ps for state in self.states], times)

    def _read(self, bus: Bus, hardware: Hardware, rng: np.random.Generator) -> None:
        chains = ShiftRegisters(bus, hardware.outputs, rng)
        starts, ends, widths, counts = chains.commands()
        words = chains.all_words(counts)
        filled = np.diff(counts, prepend=0) >= chains.longest

        latches: list[int] = []
        gate = WriteGate(self.chip.before_write)
        for n, (width, time_ps) in enumerate(zip(widths.tolist(), ends.tolist(), strict=True)):
            action = self.chip.commands.get(width)
            may_write = gate.step(action, holds_open=action is GatedAction.WRITE_ADDRESSED)
            if action in (GatedAction.LATCH, *WRITES) and not filled[n]:
                detail = f"a word is latched before the longest chain has its {chains.longest} bits"
                self._report("data-bits", time_ps, detail)
            if action is None:
                detail = f"LE is high for {width} rising edges, which is no command"
                self._violations.add("le-width", time_ps, detail)
            elif action is GatedAction.LATCH:
                latches.append(n)
                if len(latches) == self.numbering.latches_per_frame + 1:
                    self._report("latch-count", time_ps, "more than a frame comes without a VSYNC")
            elif action is GatedAction.VSYNC:
                self.vsyncs.append((int(starts[n]), time_ps))
                self._swap(time_ps, words[latches], ends[latches])
                latches = []
            elif action in WRITES and not may_write:
                self._report("pre-act", time_ps, f"a register is written without {gate}")
            elif action in WRITES:
                self._write(time_ps, width, words[n].astype(np.int64))
            elif action in (GatedAction.OUTPUTS_ON, GatedAction.OUTPUTS_OFF, GatedAction.RESET):
                self._change(time_ps, on=action is GatedAction.OUTPUTS_ON)
                latches = [] if action is GatedAction.RESET else latches
            elif action is GatedAction.PREAMBLE:
                self._change(time_ps, greeted=True)

    def _report(self, rule: str, time_ps: int, detail: str) -> None:
        """Log a rule that is judged only once the chips are in step with the card."""
        if self._synchronized:
            self._violations.add(rule, time_ps, detail)

    def _change(self, time_ps: int, **parts: object) -> None:
        """Start a new state, unless nothing changes."""
        state = self.states[-1]
        if any(getattr(state, name) is not part for name, part in parts.items()):
            self.states.append(replace(state, time_ps=time_ps, **parts))

    def _swap(self, time_ps: int, latched: Words, times: Times) -> None:
        if 0 < len(latched) < (per_frame := self.numbering.latches_per_frame):
            detail = f"VSYNC comes after {len(latched)} latches; a frame has {per_frame}"
            self._report("latch-count", time_ps, detail)
        if self._keys and self._unlocked().any():
            self._report("register-lock", time_ps, "VSYNC comes while the registers are unlocked")
        if len(times) and self._synchronized:
            self.uploads.append((int(times[0]), int(times[-1]), time_ps))
        new, self._synchronized = self._sram.swap(latched), True
        self._change(time_ps, shown=new, on=self.states[-1].on or isinstance(self.chip, MBI5153))

    def _unlocked(self) -> Flags:
        return np.all([np.ones(self.numbering.count, np.bool_), *self._keys.values()], axis=0)

    def _write(self, time_ps: int, width: int, words: NDArray[np.int64]) -> None:
        if isinstance(self.chip, GrayClockPart):
            self._store(time_ps, self.chip.addresses[width], words, np.ones(len(words), np.bool_))
            return
        addresses, values = np.divmod(words, 256)
        unlocked = self._unlocked()
        for address in np.unique(addresses).tolist():
            chips = addresses == address
            if address in self._keys:
                self._keys[address][chips] = values[chips] == self.chip.keys[address]
                continue
            if (chips & ~unlocked).any():
                keys = " and ".join(f"{at:02X}{key:02X}" for at, key in self.chip.keys.items())
                detail = f"reg{address:02X} is written without {keys} before it"
                self._report("register-lock", time_ps, detail)
            self._store(time_ps, address, values, chips & unlocked)

    def _store(self, time_ps: int, address: int, values: NDArray[np.int64], chips: Flags) -> None:
        registers = self.states[-1].registers
        old = registers.get(address, UNWRITTEN)
        if ((new := np.where(chips, values, old)) != old).any():
            self._change(time_ps, registers={**registers, address: new})
