"""A universal card's registers and receiver, beside those of the fixed build of each wall."""

import pytest
from amaranth import Module

from rxcard.gateware.inputs.ethernet.link import EthernetLink
from rxcard.gateware.inputs.receiver import UniversalReceiver
from rxcard.gateware.inputs.register_file import RegisterFile
from rxcard.planner.capacity import UNIVERSAL_CORE_HZ
from rxcard.planner.control import MESSAGE_BYTES, REPLY_MARK, Code, Message
from rxcard.planner.register_map import CardRegister, RegisterParameters, identity
from rxcard.planner.universal.configuration import Configuration, configuration_of
from rxcard.sim.card.ethernet import EthernetCable, ethernet_ports
from rxcard.sim.engines.bench import Bench, Port
from rxcard.sim.engines.compiled import CompiledEngine
from support.benches.loaded_parts import RegisterBench, probing_messages
from support.benches.parameters import Loaded, load
from support.outside import compiler
from support.senders import CARD_IP, CONTROL, colorlight_brightness, ddp, ddp_picture, udp
from support.walls import merged, plan_of, wall_tables

WIPE_CYCLES = 2100
CARD = {"board": "colorlight-5a-75b-v8.0", "input": {"ethernet": {"address": CARD_IP}}}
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


class Station:
    """The link, and the receiver and the registers, which a load resets."""

    def __init__(self):
        compiler()
        m = Module()

        def make(given):
            parts = Module()
            self.link = EthernetLink(given.link, UNIVERSAL_CORE_HZ)
            registers = RegisterFile(given.registers, loaded=[CardRegister.BRIGHTNESS])
            self.receiver = UniversalReceiver(given.silence, registers, self.link)
            parts.submodules += [registers, self.receiver]
            return parts

        m.submodules.loaded = design = Loaded(Configuration(), make)
        m.submodules.link = link = self.link
        m.d.comb += [link.loading.eq(design.loading), link.settled.eq(1)]
        m.d.comb += self.receiver.write.ready.eq(1)
        clocks, play, collect = ethernet_ports(link.rgmii)
        play |= design.play | {"shown": Port(self.receiver.shown)}
        watch = {"stopped": self.receiver.stopped}
        self.engine = CompiledEngine(
            Bench(m, {"sync": UNIVERSAL_CORE_HZ, **clocks}, watch, play, collect)
        )
        self.cable = EthernetCable(self.engine)

    def load(self, tables):
        load(self.engine, configuration_of(plan_of(merged(tables, gateware="universal"))))
        self.engine.run_cycles(WIPE_CYCLES)

    def send(self, *fields):
        self.cable.send([udp(CONTROL, Message(*fields).pack())])

    def replies(self):
        self.engine.run_cycles(600)
        payloads = (frame[42 : 42 + MESSAGE_BYTES] for frame in self.cable.received())
        return [Message.unpack(data) for data in payloads if data.startswith(REPLY_MARK)]

    def read(self, item, color=0):
        self.send(Code.READ, item, color)
        (reply,) = self.replies()
        assert reply[:3] == (Code.READ, item, color)
        return reply.value

    def is_stopped_after(self, milliseconds):
        self.engine.run(milliseconds / 1000)
        return bool(self.engine.trace().level("stopped")[-1])


@pytest.fixture(scope="module")
def station():
    return Station()


def test_a_load_in_the_middle_of_a_request_leaves_the_link_answering(station):
    station.load(PANEL)
    answered = []
    for before in range(1, 400, 3):
        station.send(Code.WRITE, CardRegister.BLANKING, 0, 0, 99)
        station.engine.play("loading", [0, 1, 0], [before, 2 + before % 40, 1])
        station.engine.run_cycles(WIPE_CYCLES)
        answered.append([reply.code for reply in station.replies()])
        assert station.read(CardRegister.BLANKING) == 0
    assert {tuple(codes) for codes in answered} == {(), (Code.WRITE,)}


def test_colorlights_brightness_and_the_counters_last_until_the_next_wall(station):
    station.load(wall := merged(PANEL, input={"ethernet": {"protocols": ["colorlight"]}}))
    station.cable.send([colorlight_brightness(64), udp(CONTROL, b"Rx?"), ddp(0, bytes(3))])
    station.replies()
    items = [(CardRegister.BRIGHTNESS, 2), (CardRegister.BAD_PACKETS,), (CardRegister.IGNORED,)]
    assert [station.read(*item) for item in items] == [1028, 1, 1]
    station.load(wall)
    assert [station.read(*item) for item in items] == [4096, 0, 0]


@pytest.mark.parametrize(("keys", "blanks"), [({"blank_after": "1 ms"}, True), ({}, False)])
def test_the_wall_goes_dark_after_its_own_silence(station, keys, blanks):
    station.load(
        wall := merged(PANEL, input={"when_stopped": "blank" if blanks else "hold"} | keys)
    )
    assert not station.is_stopped_after(2.1), "no frame has come yet"
    for end in (lambda: station.engine.play("shown", [1, 0]), lambda: station.load(wall)):
        station.cable.send(ddp_picture(bytes(16 * 4 * 3)))
        assert [station.is_stopped_after(ms) for ms in (1, 1.05)] == [False, blanks]
        end()
        assert not station.is_stopped_after(0.1)
