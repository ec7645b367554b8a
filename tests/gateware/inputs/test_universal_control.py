"""A universal card's registers and receiver, beside those of the fixed build of each wall."""

import pytest
from amaranth import Module, ResetInserter
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.inputs.ethernet.colorlight import BRIGHTNESS
from rxcard.gateware.inputs.ethernet.ignored import IGNORED
from rxcard.gateware.inputs.receiver import UniversalReceiver
from rxcard.gateware.inputs.register_file import MESSAGE, RegisterFile
from rxcard.gateware.store.interface import WriteAction, write_signature
from rxcard.planner.capacity import LARGEST_WINDOW, UNIVERSAL_CORE_HZ
from rxcard.planner.control import MESSAGE_BYTES, Code, Message
from rxcard.planner.register_map import CardRegister, RegisterParameters, identity
from rxcard.planner.universal.configuration import Configuration, configuration_of
from rxcard.sim.engines.bench import Bench, Port
from rxcard.sim.engines.compiled import CompiledEngine
from support.benches.loaded_parts import RegisterBench, probing_messages
from support.benches.parameters import Loaded, load
from support.outside import compiler
from support.walls import merged, plan_of, wall_tables

CARD = {"board": "colorlight-5a-75b-v8.0", "input": {"ethernet": {"address": "192.0.2.7"}}}
PANEL = wall_tables("DP3252", (16, 4, 2), detect={}, **CARD)
WALLS = {
    "chip registers and detection": PANEL,
    "RGBW with no rows": merged(
        wall_tables("TM512AC", (4, 2), panel={"color_order": "RGBW"}, **CARD), input={"rgbw": True}
    ),
    "wide chip words": wall_tables("MY9366", (16, 4, 2), picture={"patterns": []}, **CARD),
    "few bits": wall_tables("plain", (16, 4, 2), timing={"gray_bits": 6}, **CARD),
}


@pytest.fixture(scope="module")
def registers():
    return RegisterBench()


@pytest.mark.parametrize("name", WALLS)
def test_each_access_is_answered_or_refused_as_by_the_fixed_build(registers, name):
    plan = plan_of(WALLS[name])
    messages = probing_messages(plan)
    found, passed_on = registers.load(plan).answers(messages)
    assert (found, passed_on) == RegisterBench(plan).answers(messages)
    assert {None, identity(plan)} < set(found)
    assert passed_on["gamma"]


def test_a_blank_card_gives_its_version_matches_no_wall_and_takes_no_write(registers):
    registers.load(plan_of(PANEL))
    load(registers.engine, RegisterParameters())
    asked = [Message(Code.READ, item) for item in (CardRegister.VERSION, CardRegister.IDENTITY)]
    asked += [Message(Code.WRITE, item) for item in (CardRegister.BLACK, CardRegister.DETECT)]
    assert registers.answers(asked) == ([1, 0, None, None], {})


class LinkPorts(wiring.Component):
    """Those of an Ethernet link, for the bench to play."""

    rgmii: Out(1)
    write: Out(write_signature(LARGEST_WINDOW))
    bad_packet: Out(1)
    brightness: Out(BRIGHTNESS)
    requests: Out(MESSAGE)
    replies: In(MESSAGE)
    ignored: Out(IGNORED)

    def elaborate(self, platform):
        return Module()


class Station:
    """A receiver and its registers, reset as a universal card does it."""

    def __init__(self):
        compiler()
        m, link = Module(), LinkPorts()

        def make(given):
            self.registers = RegisterFile(given.registers, loaded=[CardRegister.BRIGHTNESS])
            return UniversalReceiver(given.silence, self.registers, link)

        m.submodules.loaded = design = Loaded(Configuration(), make, resets_part=False)
        m.submodules.registers = ResetInserter(design.loading)(self.registers)
        receiver = design.part
        m.d.comb += [receiver.loading.eq(design.loading), link.replies.ready.eq(1)]
        m.d.comb += [receiver.write.ready.eq(1), link.write.payload.action.eq(WriteAction.SHOW)]
        play = design.play | {
            "requests": Port.into(link.requests),
            "frame": Port(link.write.valid),
            "shown": Port(receiver.shown),
            "brightness": Port(link.brightness.payload, valid=link.brightness.valid),
        }
        collect = {"replies": Port(link.replies.payload.data, valid=link.replies.valid)}
        bench = Bench(m, {"sync": UNIVERSAL_CORE_HZ}, {"stopped": receiver.stopped}, play, collect)
        self.engine = CompiledEngine(bench)

    def load(self, tables):
        load(self.engine, configuration_of(plan_of(merged(tables, gateware="universal"))))
        self.engine.run_cycles(1)

    def send(self, *fields):
        *data, last = Message(*fields).pack()
        self.engine.play("requests", [*data, last | 1 << 8])

    def reply(self):
        self.engine.run_cycles(10 * MESSAGE_BYTES)
        return Message.unpack(bytes(self.engine.collected("replies")[1].tolist()))

    def is_stopped_after(self, milliseconds):
        self.engine.run(milliseconds / 1000)
        return bool(self.engine.trace().level("stopped")[-1])


@pytest.fixture(scope="module")
def station():
    return Station()


def test_a_request_gets_one_reply_wherever_a_load_falls(station):
    station.load(PANEL)
    codes = set()
    for before in range(26):
        for length in (1, 2, 3, 200):
            station.send(Code.WRITE, CardRegister.BLANKING, 0, 0, 99)
            station.engine.play("loading", [0, 1, 0], [before, length, 1])
            codes.add(code := station.reply().code)  # A long load is not yet over.
            station.engine.run_cycles(200)
            station.send(Code.READ, CardRegister.BLANKING)
            assert station.reply().value in ({0, 99} if code == Code.WRITE else {0})
    assert codes == {Code.WRITE, Code.REFUSED}


def test_colorlights_brightness_lasts_until_the_next_wall(station):
    station.load(PANEL)
    station.engine.play("brightness", 64)
    for expected in (1028, 4096):
        station.send(Code.READ, CardRegister.BRIGHTNESS, 2)
        assert station.reply().value == expected
        station.load(PANEL)


@pytest.mark.parametrize(("when_stopped", "blanks"), [("blank", True), ("hold", False)])
def test_the_wall_goes_dark_after_its_own_silence(station, when_stopped, blanks):
    wall = merged(
        PANEL, input={"when_stopped": when_stopped, "blank_after": "3 ms" if blanks else None}
    )
    station.load(wall)
    assert not station.is_stopped_after(5), "no frame has come yet"
    for end in (lambda: station.engine.play("shown", [1, 0]), lambda: station.load(wall)):
        station.engine.play("frame", [1, 0])
        assert [station.is_stopped_after(ms) for ms in (2.99, 1.02)] == [False, blanks]
        end()
        assert not station.is_stopped_after(5)
