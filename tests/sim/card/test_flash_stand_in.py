"""The stand-in against the model, from a controller that is played onto its pins."""

import random
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from amaranth import Cat, Module, ResetSignal, Signal

from rxcard.sim.card.flash import FlashStandIn
from rxcard.sim.engines.bench import Bench, Port
from rxcard.sim.engines.compiled import CompiledEngine
from rxcard.sim.engines.python import PythonEngine
from rxcard.sim.models.flash import PARTS, FlashState
from support.outside import compiler

CLOCK_HZ = 70_000_000
CLK, CS_N = 2, 4
SCALE = 1e-6


def build(engine_type):
    m = Module()
    pins = SimpleNamespace(cs_n=Signal(), clk=Signal(), copi=Signal(), cipo=Signal())
    m.submodules.flash = stand_in = FlashStandIn(pins, CLOCK_HZ)
    was_high = Signal()
    m.d.sync += was_high.eq(pins.clk)
    play = {"pins": Port(Cat(pins.copi, pins.clk, pins.cs_n), init=CS_N)}
    play["reset"] = Port(ResetSignal())
    collect = {"cipo": Port(pins.cipo, valid=pins.clk & ~was_high)}
    bench = Bench(m, {"sync": CLOCK_HZ}, {}, play | stand_in.play, collect | stand_in.collect)
    return stand_in, engine_type(bench)


@cache
def compiled():
    compiler()
    return build(CompiledEngine)


class Controller:
    def __init__(self, state, engine_type=CompiledEngine, scale=SCALE, **options):
        if engine_type is CompiledEngine:
            stand_in, self.engine = compiled()
            self.engine.restart()
        else:
            stand_in, self.engine = build(engine_type)
        self.flash = stand_in.start(self.engine, state, scale=scale, **options)

    def drive(self, levels, cycles=2):
        self.engine.play("pins", levels, cycles)
        self.engine.run_cycles(len(levels) * cycles)

    def clock(self, bits):
        self.drive(np.stack([bits, bits | CLK], axis=1).ravel())

    def send(self, command, read=0, stray=0):
        sent = bytes.fromhex(command) if isinstance(command, str) else command
        self.clock(np.unpackbits(np.frombuffer(sent + bytes(read), np.uint8)))
        self.clock(np.zeros(stray, np.uint8))
        self.drive([0, CS_N, CS_N])
        answered = np.packbits(self.engine.collected("cipo")[1].astype(np.uint8))
        return answered[len(sent) : len(sent) + read].tobytes()

    def write(self, command):
        self.send("06")
        self.send(command)
        while self.send("05", 1)[0] & 1:
            pass

    def rules(self):
        return {found.rule for found in self.flash.violations()}

    def cells(self, part):
        return (~self.engine.read_ram("flash_cells", 0, part.size_bytes // 8)).tobytes()


@pytest.mark.parametrize("engine_type", [CompiledEngine, PythonEngine])
def test_it_is_read_programmed_and_erased(engine_type):
    state = FlashState.erased(PARTS["W25Q128JV"]).holding({0: b"ab", 0xFFFFFE: b"yz"})
    card = Controller(state, engine_type)
    assert card.send("9f", 3).hex() == "ef4018"
    assert card.send("03 fffffe", 4) == b"yzab"
    card.write("20 fff123")
    card.write("02 ffffff 5a")
    assert card.send("0b fffffe 00", 3) == b"\xff\x5aa"
    assert card.rules() == set()
    assert card.cells(state.part) == card.flash.state().contents != state.contents


def random_command(rng, size):
    address = rng.choice([0, 0x8000, size // 2, size]) + rng.randint(-300, 300) & 0xFFFFFF
    at, status = address.to_bytes(3), bytes([rng.choice([0, 0, rng.getrandbits(8)])])
    second = bytes([rng.choice([0, 0, 0, rng.getrandbits(8) & 0xFE])])
    return rng.choice(
        [
            *[b"\x06"] * 8,
            *[b"\x02" + at + rng.randbytes(rng.choice([0, 1, 9, 255, 256, 257, 600]))] * 3,
            *(opcode + at + bytes(rng.randrange(40)) for opcode in (b"\x03", b"\x0b")),
            *(opcode + at for opcode in (b"\x20", b"\x52", b"\xd8")),
            *(bytes([op]) + bytes(rng.randrange(40)) for op in b"\x05\x05\x05\x35\x9f\x4b\xab"),
            *(b"\x01" + status, b"\x01" + status + second, b"\x31" + second),
            *(b"\x04", b"\xb9", b"\xab", b"\xab", b"", rng.randbytes(rng.randint(1, 5))),
        ]
    )


@pytest.mark.parametrize("name", ["W25Q32JV", "GD25Q16C"])
def test_it_agrees_with_the_model_whatever_is_sent(name):
    part, rng = PARTS[name], random.Random(name)
    state = FlashState(part, rng.randbytes(part.size_bytes), rng.randbytes(part.unique_id_bytes))
    card = Controller(state, scale=1e-4, asleep=True)
    for _ in range(1500):
        command = random_command(rng, part.size_bytes) + bytes(rng.random() < 0.05)
        if rng.random() < 0.3:  # The record is taken in the middle of a command.
            card.clock(np.unpackbits(np.frombuffer(command[:3], np.uint8)))
            card.flash.update()
            command = command[3:]
        card.send(command, stray=rng.randrange(8) * (rng.random() < 0.05))
        card.engine.run_cycles(rng.choice([0, rng.randrange(300), 9000]))
    card.engine.run(0.01)
    misuses = {"busy", "asleep", "not-enabled", "protected", "partial-byte", "command-length"}
    assert card.rules() > misuses and "wrong-answer" not in card.rules()
    assert {len(write.addresses) for write in card.flash.writes()} >= {0, 256, 4096, 32768, 65536}
    assert card.cells(part) == card.flash.state().contents


def test_chip_erase_and_the_status_lock():
    part = PARTS["W25Q16JV"]
    card = Controller(FlashState(part, bytes(part.size_bytes), bytes(8), status=0x04))
    for command in ("c7", "01 00 01", "01 1c", "60"):
        card.write(command)
    assert card.cells(part) == card.flash.state().contents == b"\xff" * part.size_bytes
    assert [(found.rule, found.count) for found in card.flash.violations()] == [("protected", 2)]


def test_busy_ends_in_the_same_cycle_as_in_the_model():
    card, seen = Controller(FlashState.erased(PARTS["GD25Q32"])), set()
    for wait in range(210, 230):
        card.send("06")
        card.send("02 000000 ff")
        card.engine.run_cycles(wait)
        seen |= {card.send("05", 1)}
    assert (seen, card.rules()) == ({b"\x03", b"\x00"}, set())


def test_the_judge_sees_a_wrong_cell_and_bad_timing():
    card = Controller(FlashState.erased(PARTS["GD25Q32"]))
    card.engine.write_ram("flash_cells", [1], first=2)
    card.send("03 000000", 16)
    assert card.rules() == set()
    card.send("03 000000", 17)
    assert card.rules() == {"wrong-answer"}
    card.drive([0, CLK | 1, 0, CS_N])
    assert card.rules() == {"wrong-answer", "setup-hold", "partial-byte"}


def test_a_new_run_starts_from_a_cut_and_a_reset_spares_the_flash():
    heard = []
    card = Controller(FlashState.erased(PARTS["GD25Q32"], seed=3), on_write=heard.append)
    card.write("02 000100 1234")
    card.send("06")
    card.send(b"\x02\x00\x02\x00" + bytes(256))
    card.engine.play("reset", [1, 0], 5)
    card.engine.run_cycles(300)
    assert card.send("03 000200", 256) == bytes(256)
    assert heard == [] and card.flash.writes() == heard
    with pytest.raises(ValueError, match="has not been"):
        card.flash.cut(card.engine.now_ps + 1)

    left = card.flash.cut(heard[1].start_ps + 1, seed=1)
    card = Controller(left)
    assert card.send("03 000100", 512) == b"\x12\x34" + left.contents[0x102:0x300]
    assert card.send("4b 00000000", 16) == left.unique_id
    card.write("02 000200 00")
    assert card.rules() == {"weak-page"}
