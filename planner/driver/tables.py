"""The tables of the command engine, the LE-width encoder and the open-circuit sequencer.

A fixed build folds these rows into its logic, and a universal card holds them in RAM.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Generic

from rxcard.planner.driver.program import (
    DetectionStep,
    Edges,
    Effect,
    Instruction,
    Payload,
    Program,
    ProgramStep,
    Scan,
    Until,
    Wait,
    When,
    Write,
)
from rxcard.planner.parameters import NumberT, Parameters, Rows, countdown, number, table

Row = dict[str, int]
SLOT_FLAGS = ("le", "data", "clocked", "both_edges", "may_wait")
WORD_INDEX_BITS = 7
"""On a universal card, the width of an index into the chips' words."""
PLACE_BITS = 12
"""There, the width of a line or a position that the open-circuit sequencer visits."""
STEP_FLAGS = {
    "until": [*Until],
    "effects": [*Effect],
    "when": [*When],
    "payload": [each for each in Payload if each not in (Payload.REGISTER, Payload.CONSTANT)],
}
"""The columns of a program that have a bit for each of these, so that an unused one is free."""
_STEP_COLUMNS = {column: len(flags) for column, flags in STEP_FLAGS.items()} | {
    "sends": 1,
    "instruction": 4,
    "word": WORD_INDEX_BITS,
    "count": 4,
    "target": 5,
    "then": 5,
}


@dataclass(frozen=True, kw_only=True)
class ProgramParameters(Parameters, Generic[NumberT]):
    """For the command engine. Without `runs`, it rests."""

    runs: NumberT = number(1, "Whether there is a program")
    steps: Rows = table(32, _STEP_COLUMNS, "The steps of the chip's program")
    counts: Rows = table(16, countdown(24), "The lengths of the program's loops and waits")
    last_register: NumberT = number(WORD_INDEX_BITS, "The chip's registers, less one")
    detection_writes: Rows = table(32, 4, "The commands that write the words of detection")


def program_parameters(program: Program, registers: int) -> ProgramParameters[int]:
    return ProgramParameters(
        runs=1,
        steps=[_program_row(step) for step in program.steps],
        counts=program.counts or (1,),
        last_register=registers - 1,
        detection_writes=program.detection_writes,
    )


def _program_row(step: ProgramStep) -> Row:
    chosen = {*step.until, *step.effects, *step.when, step.payload}
    row = {
        column: sum((flag in chosen) << bit for bit, flag in enumerate(flags))
        for column, flags in STEP_FLAGS.items()
    }
    row |= {"sends": step.instruction is not None, "instruction": step.instruction or 0}
    return row | {name: getattr(step, name) for name in ("word", "count", "target", "then")}


def run_table(depth: int, *, length_bits: int) -> Rows:
    """Declare the rows of `instruction_runs`."""
    counts = {"left": length_bits, "ends": 1, "final": 1, "next": (depth - 1).bit_length()}
    return table(depth, dict.fromkeys(SLOT_FLAGS, 1) | counts, "The runs of the chip's commands")


def instruction_runs(instructions: Sequence[Instruction]) -> list[Row]:
    """Each instruction as runs of equal slots. Its first is the row of its own index.

    left, ends: the run's slots less two, as a signed number whose sign is `ends`.
    final: the run ends its instruction. If not, the row `next` follows it.
    """
    runs = [_runs(instruction) for instruction in instructions]
    rows = [each[0] for each in runs]
    for each in runs:
        for run, following in pairwise(each):
            run |= {"final": 0, "next": len(rows)}
            rows.append(following)
    return rows


def _runs(instruction: Instruction) -> list[Row]:
    """Up to three: the lead, data under a low LE, and the LE pulse."""
    body = instruction.length - instruction.lead - instruction.le
    pulse = {"clocked": False} if instruction.trailing else {"data": instruction.bits > 0}
    parts = [
        (instruction.lead, {"may_wait": True}),
        (body, {"data": True, "may_wait": True}),
        (instruction.le, pulse | {"le": True, "may_wait": not body}),
    ]
    common = dict.fromkeys((*SLOT_FLAGS, "next"), 0) | {
        "clocked": instruction.edges is not Edges.NONE,
        "both_edges": instruction.edges is Edges.BOTH,
        "final": 1,
    }
    return [
        common | slot | {"left": max(length - 2, 0), "ends": length == 1}
        for length, slot in parts
        if length
    ]


@dataclass(frozen=True, kw_only=True)
class SequencerParameters(Parameters, Generic[NumberT]):
    """For the open-circuit sequencer. Its ticks are clocks, or in a walk test frames."""

    power_up_ticks: NumberT = number(countdown(32), "The ticks from power-up until detection")
    steps: Rows = table(
        16,
        dict.fromkeys(("writes", "counts_words", "pulses", "detects", "is_last"), 1)
        | {"word": 5, "last_line": PLACE_BITS, "last_visit": PLACE_BITS}
        | {"setup": countdown(22), "pulse": countdown(16), "hold": countdown(10)},
        "The steps of detection",
    )


def sequencer_parameters(
    steps: Sequence[DetectionStep], power_up_ticks: int | None, *, first_words: int = 0
) -> SequencerParameters[int]:
    return SequencerParameters(
        power_up_ticks=0 if power_up_ticks is None else max(power_up_ticks, 1),
        steps=sequencer_steps(steps, first_words=first_words),
    )


def sequencer_steps(
    steps: Sequence[DetectionStep], *, restore: Sequence[int] = (), first_words: int = 0
) -> list[Row]:
    """`steps`, and then the writes that restore the registers.

    Those are the words of `restore`, with a row each, or the `first_words`, which share one row.
    """
    rows = [_step(step) for step in (*steps, *map(Write, restore))]
    if first_words:
        rows.append(_step(Write(0)) | {"counts_words": 1, "last_visit": first_words - 1})
    rows[len(steps) - 1]["detects"] = rows[-1]["is_last"] = 1
    return rows


def _step(step: DetectionStep) -> Row:
    """A wait is one visit to line 0, and a write has no time of its own."""
    ticks = step.ticks if isinstance(step, Wait) else 1
    scan = step if isinstance(step, Scan) else Scan(lines=1, visits=1, setup=ticks)
    if min(scan.lines, scan.visits, scan.setup) < 1 or min(scan.pulse, scan.hold) < 0:
        raise ValueError(f"{step} needs positive counts")
    return dict.fromkeys(("counts_words", "detects", "is_last"), 0) | {
        "writes": isinstance(step, Write),
        "word": step.word if isinstance(step, Write) else 0,
        "last_line": scan.lines - 1,
        "last_visit": scan.visits - 1,
        "setup": scan.setup,
        "pulses": scan.pulse > 0,
        "pulse": scan.pulse,
        "hold": scan.hold,
    }
