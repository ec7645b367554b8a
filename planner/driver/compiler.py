"""Compiles a chip's protocol into the program of the command engine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from rxcard.planner.driver.dmx import DmxCommand, DmxPacket
from rxcard.planner.driver.program import (
    Effect,
    Instruction,
    Payload,
    Program,
    ProgramStep,
    Until,
    When,
)
from rxcard.planner.driver.protocol import (
    BCM_WORD_LEAD,
    OUTPUTS_PER_CHIP,
    ChipProtocol,
    Command,
    Commands,
)
from rxcard.planner.driver.words import WordTable


@dataclass(frozen=True, kw_only=True)
class ChipChain:
    """What a program must know of the panels, beside their protocol."""

    outputs: int
    lines: int
    words: WordTable | None
    dual: bool = False
    mode_command: str = "never"
    """When the chips are told which clock edges to use: "never", "once" or "always"."""
    detects: bool = False
    latch_pulse: Instruction | None = None
    """If given, the LE pulse that follows the data of a command with no width."""


@dataclass(frozen=True, kw_only=True)
class Waits:
    """The pauses of a frame, in periods of CLK."""

    after_upload: int = 0
    """For which the scan must go on after the last latch."""
    before_vsync: int = 0
    """From the frame's boundary until its commands."""
    before_upload: int = 0
    """From the first of those until the next frame is fetched."""


def compile_pwm(
    protocol: ChipProtocol, chain: ChipChain, waits: Waits, *, starts_with_vsync: bool = True
) -> Program:
    """For chips that store a frame. Nothing is lit until all registers and a frame are in them.

    This is the program of a DP3252, with its 15 registers and 16 lines:

        label         waits for   sends or does                    then goes to
                                  idle clocks
                                  the single-edge command
                                  set the loop to 15               after VSYNC
        frame                     VSYNC
        after VSYNC               PRE_ACT
                                  WR_CFG, with the next register
        sent                      idle clocks                      frame, while looping
        upload        pixels      fetch a frame; set it to 256
        latch                     DATA_LATCH, with pixels          latch, while looping
                      encoder
                      boundary                                     frame

    So power-up goes round the `frame` commands once for each register, and each later frame goes
    through them once. Without `starts_with_vsync`, the very first VSYNC is left out, as here.
    Detection branches off after a VSYNC, and comes back to `upload`.

    An upload that is late misses the scan's boundary and waits for the next, so the chips never
    show a part of one.
    """
    code = _Assembler(protocol, chain)
    modes = protocol.edge_modes[: 1 + chain.dual]
    if modes:
        code.put_first(protocol.latch, *protocol.frame, code.gap, *modes)
    elif protocol.gap:
        code.put_first(protocol.latch, code.gap, *protocol.frame)
    turns = chain.words.ordinary if chain.words and protocol.rotates else 1
    if modes:
        # This leaves the clock high, so that the single-edge command ends on a falling edge.
        code.pause()
    if chain.mode_command == "once":
        code.send(*modes)
    if turns > 1:
        code.set_loop(turns)

    if protocol.start != protocol.frame:
        code.label("start")
        code.send(*protocol.start)
        code.go("sent", unless=(When.LOOPING, "start"))
    elif not starts_with_vsync:
        code.go("after VSYNC")

    code.label("frame")
    after_vsync = protocol.frame.index(protocol.vsync) + 1
    code.send(*protocol.frame[:after_vsync])
    if chain.detects:
        code.branch(When.SCAN_STOPPED, "detection")
    code.label("after VSYNC")
    code.send(*modes * (chain.mode_command == "always"), *protocol.frame[after_vsync:])
    code.label("sent")
    if protocol.gap:
        code.pause()
    if turns > 1:
        code.branch(When.LOOPING, "frame")

    code.label("upload")
    if waits.before_upload:
        code.step(Until.TIMER)
    latches = chain.lines * (1 if protocol.latches_whole_lines else OUTPUTS_PER_CHIP)
    code.set_loop(latches, Until.PIXELS, Effect.FETCH)
    code.label("latch")
    code.send(protocol.latch)
    code.branch(When.LOOPING, "latch")
    code.wait_clocks(waits.after_upload, after=Until.ENCODER)
    if waits.before_vsync:
        code.wait_clocks(waits.before_vsync, after=Until.BOUNDARY)
    code.set_timer(waits.before_upload, Until.NOW if waits.before_vsync else Until.BOUNDARY)
    code.go("frame")

    if chain.detects:
        code.label("detection")
        code.serve_detection(protocol.frame[after_vsync:], resume="upload")
    return code.program()


def compile_bcm(
    protocol: ChipProtocol, chain: ChipChain, *, always_masked: bool = False
) -> Program:
    """For chips that only latch: `frame`, and then a latch for each line of each bit plane.

    `frame` waits until there are pixels, since the panels may get their power after the card.
    """
    code = _Assembler(protocol, chain)
    may_mask = bool(protocol.line_marks) and (always_masked or chain.detects)
    code.put_first(protocol.latch, *protocol.frame, *protocol.edge_modes * chain.dual)
    code.put_first(*protocol.line_marks * may_mask, *[code.gap] * chain.detects)
    if chain.dual:
        code.step(Until.PIXELS)
        code.send(protocol.edge_modes[1])
        code.go("registers")
    code.label("frame")
    if protocol.frame:
        code.step(Until.PIXELS)
        code.send(*bcm_edge_modes(protocol, chain))
        code.label("registers")
        code.send(*protocol.frame)
    if chain.detects:
        code.branch(When.DETECTING, "detection")

    if not (may_mask and always_masked):
        if may_mask:
            code.step()
            code.branch(When.MASKING, "marked line")
        code.label("line")
        code.send(protocol.latch, until=Until.PIXELS)
        code.go("line", unless=(When.LAST_OF_FRAME, "frame"))
    if may_mask:
        # The chips find the line whose open LEDs they must mask by counting these.
        line_end, frame_end = protocol.line_marks
        code.label("marked line")
        code.step()
        code.branch(When.LAST_LINE, "last line")
        code.send(line_end, until=Until.PIXELS)
        code.go("marked line")
        code.label("last line")
        code.send(frame_end, until=Until.PIXELS)
        code.go("marked line", unless=(When.LAST_OF_FRAME, "frame"))

    if chain.detects:
        code.label("detection")
        code.send(protocol.latch._replace(lead=BCM_WORD_LEAD, payload=Payload.ONES))
        write = next(c for c in protocol.frame if c.payload is Payload.REGISTER)
        writing = [c for c in protocol.frame if c is write or c.payload is Payload.NOTHING]
        code.serve_detection(writing, resume="frame")
    return code.program()


def bcm_edge_modes(protocol: ChipProtocol, chain: ChipChain) -> Commands:
    """What a BCM chip is sent before each `frame`: it may leave dual-edge mode and enter anew."""
    return protocol.edge_modes if chain.dual and chain.mode_command == "always" else ()


def compile_dmx(packet: DmxPacket) -> Program:
    """A packet after a packet, for a universal card. Each step sends a slot, or a run of zeros."""
    code, addresses = _Listing(), packet.addresses

    def send(command: DmxCommand, effects: Effect = Effect.NONE) -> None:
        payload = Payload.PIXELS if command is DmxCommand.DATA else Payload.NOTHING
        code.step(Until.ENCODER, effects, instruction=command.value, payload=payload)

    def zeros(label: str, slots: int) -> None:
        if slots:
            code.set_loop(slots)
            code.label(label)
            send(DmxCommand.ZERO)
            code.branch(When.LOOPING, label)

    code.step(Until.PIXELS)
    code.label("break")
    send(DmxCommand.BREAK, Effect.FETCH)
    send(DmxCommand.START_CODE)
    zeros("lead-in", addresses.start - 1)
    code.label("fixture")
    for _ in range(addresses.channels):
        send(DmxCommand.DATA)
    code.branch(When.LAST_OF_FRAME, "end")
    zeros("gap", addresses.stride - addresses.channels)
    code.go("fixture")
    code.label("end")
    zeros("padding", packet.padding)
    if packet.idle_bits:
        send(DmxCommand.IDLE)
    code.step()
    code.go("break")
    return Program(code.steps(), packet.instructions, tuple(code.counts))


class _Listing:
    """Collects steps. Jumps name labels, and `branch` and `go` belong to the latest step."""

    def __init__(self) -> None:
        self._steps: list[dict[str, Any]] = []
        self._labels: dict[str, int] = {}
        self.counts: dict[int, int] = {}

    def label(self, name: str) -> None:
        self._labels[name] = len(self._steps)

    def step(self, until: Until = Until.NOW, effects: Effect = Effect.NONE, **fields: Any) -> None:
        self._steps.append({"until": until, "effects": effects, **fields})

    def branch(self, when: When, label: str) -> None:
        self._steps[-1] |= {"when": when, "target": label}

    def go(self, label: str, unless: tuple[When, str] | None = None) -> None:
        if unless:
            self.branch(*unless)
        self._steps[-1]["then"] = label

    def set_loop(self, times: int, until: Until = Until.NOW, effects: Effect = Effect.NONE) -> None:
        self.step(until, effects | Effect.SET_LOOP, count=_number(self.counts, times))

    def steps(self) -> tuple[ProgramStep, ...]:
        steps = []
        for place, fields in enumerate(self._steps):
            then = self._labels[fields["then"]] if "then" in fields else place + 1
            target = self._labels[fields["target"]] if "target" in fields else then
            fields.update(then=then, target=target)
            steps.append(ProgramStep(**fields))
        return tuple(steps)


class _Assembler(_Listing):
    """A listing that sends the commands of a protocol, and collects their instructions."""

    def __init__(self, protocol: ChipProtocol, chain: ChipChain) -> None:
        super().__init__()
        self._protocol, self._chain = protocol, chain
        self._instructions: dict[Instruction, int] = {}
        self._commands: dict[str, int] = {}
        self._detection_writes: tuple[int, ...] = ()
        self.gap = Command("GAP", 0, protocol.gap)

    def put_first(self, *commands: Command) -> None:
        """Give these the next places in the encoder's table, whenever the program sends them.

        Users' designs select commands by those places in an exported encoder, so they must stay.
        """
        for command in commands:
            self._place(command.name, self._instruction(command))

    def send(self, *commands: Command, until: Until = Until.NOW) -> None:
        for command in commands:
            instruction, pulse = self._instruction(command), self._chain.latch_pulse
            parts = [(command.name, instruction, command.payload)]
            if instruction.trailing and pulse:
                # Between two lines the payload must stay PIXELS, or the next would not be fetched.
                resting = Payload.PIXELS if command.payload is Payload.PIXELS else Payload.NOTHING
                data = replace(instruction, le=0, trailing=False)
                parts = [("DATA", data, command.payload), (command.name, pulse, resting)]
            for name, part, payload in parts:
                number, word = self._place(name, part), self._word(command)
                self.step(until | Until.ENCODER, instruction=number, payload=payload, word=word)

    def pause(self, effects: Effect = Effect.NONE) -> None:
        """Idle clocks. As the encoder takes them, the command before them has left it."""
        self.send(self.gap)
        self._steps[-1]["effects"] = effects

    def set_timer(self, clocks: int, until: Until) -> None:
        """With no clocks, only wait for `until`. The timer runs from the end of this step."""
        if clocks:
            self.step(until, Effect.SET_TIMER, count=_number(self.counts, clocks))
        else:
            self.step(until)

    def wait_clocks(self, clocks: int, after: Until) -> None:
        self.set_timer(clocks, after)
        if clocks:
            self.step(Until.TIMER)

    def serve_detection(self, writing: Sequence[Command], resume: str) -> None:
        """Keep the clock running, and send `writing` for each word that detection asks for."""
        self.label("paused")
        self.pause(Effect.PAUSED)
        self.branch(When.WRITE_WANTED, "write")
        self.step()
        self.go(resume, unless=(When.DETECTING, "paused"))
        self.label("write")
        registers = (Payload.ROTATION, Payload.REGISTER)
        for command in writing:
            is_write = command.payload in registers
            self.send(command._replace(payload=Payload.DETECTION) if is_write else command)
        self.pause(Effect.WRITTEN)
        self.go("paused")

        writes = [command for command in self._protocol.frame if command.payload in registers]
        by_address = {command.operand: command for command in writes}
        self._detection_writes = tuple(
            _number(self._instructions, self._instruction(by_address.get(address, writes[0])))
            for address in (self._chain.words.addresses if self._chain.words else ())
        )

    def program(self) -> Program:
        return Program(
            self.steps(),
            tuple(self._instructions),
            tuple(self.counts),
            self._detection_writes,
            tuple(self._commands.items()),
        )

    def _place(self, name: str, instruction: Instruction) -> int:
        """Its index in the encoder's table. A name stays with the first form that it is sent in."""
        number = _number(self._instructions, instruction)
        self._commands.setdefault(name, number)
        return number

    def _instruction(self, command: Command) -> Instruction:
        return self._protocol.instruction(command, self._chain.outputs, self._chain.dual)

    def _word(self, command: Command) -> int:
        """Where the command's word is in the table. The constants are at its end."""
        words, constants = self._chain.words, self._protocol.constants
        if words and command.payload in (Payload.REGISTER, Payload.SINGLE_EDGE):
            return words.addresses.index(command.operand)
        if words and command.payload is Payload.CONSTANT:
            return len(words.addresses) + constants.index(command.operand)
        return 0


def _number(table: dict[Any, int], entry: object) -> int:
    """The place of `entry` in a table, which gains it if it is new."""
    return table.setdefault(entry, len(table))
