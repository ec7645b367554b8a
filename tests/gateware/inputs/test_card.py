"""A whole card with a serial input, judged at the panel's pins."""

import numpy as np
import pytest

from rxcard.host import changes
from rxcard.host.controller import ControlClient
from rxcard.host.serve.links import SerialBridge
from rxcard.planner.control import Code, Message
from rxcard.planner.register_map import CardRegister
from support.benches.receiver import adalight, tpm2
from support.live import SERIAL_WALL, assert_lit, linear, picture_of
from support.measures import held
from support.walls import plan_of, start


@pytest.fixture(scope="module")
def plan():
    return plan_of(SERIAL_WALL)


class Card:
    def __init__(self, plan, picture):
        self.plan, self.simulation = plan, start(plan)
        self.control = ControlClient(SerialBridge(self.simulation), timeout_s=60)
        self.simulation.run(plan.settle_s)
        self.simulation.serial.send(adalight(picture))
        self.run(4)

    def run(self, frames):
        self.simulation.run(
            self.simulation.serial.backlog_s + frames / self.plan.driver.frame_rate_hz
        )

    def after(self, messages=(), frames=4):
        self.control.ask(messages)
        self.run(frames)
        return self.simulation.result()


def row_setup_s(trace):
    """From a late change of row to the ROW pulse that starts its line."""
    changed, pulses = trace.times[trace.changes("a")[-2]], trace.times[trace.changes("oe", 1)]
    return (pulses[pulses > changed][0] - changed) / 1e12


def test_each_setting_reaches_the_light(plan):
    picture = picture_of(0)
    card, light = Card(plan, picture), linear(picture)
    assert_lit(card.after(), light)
    assert_lit(card.after(changes.brightness([0.5, 0.25, 1])), light * [0.5, 0.25, 1])
    assert_lit(card.after(changes.brightness([1] * 3) + changes.black(True)), 0)
    assert_lit(card.after(changes.black(False) + changes.pattern(plan, "red")), [1, 0, 0])
    assert card.control.state(plan)["settings"] == {"blanking": 0, "pattern": 2, "black": 0}
    card.after(changes.setting(plan, "Pattern = 0"))
    card.simulation.serial.send(tpm2(picture))
    assert_lit(card.after(changes.gamma(plan, "3")), (picture / 255) ** 3)

    before = card.after()
    gains = card.after(changes.registers(plan, [], "0.5,0.75,1"), plan.driver.words.ordinary + 3)
    assert gains.broken_rules == []
    assert gains.light.sum((0, 1)) / before.light.sum((0, 1)) == pytest.approx([0.5, 0.75, 1], 0.01)

    slower = card.after(changes.blanking(plan, "20 us"))
    assert slower.broken_rules == []
    assert row_setup_s(before.trace) < 19e-6 < row_setup_s(slower.trace) < 22e-6
    state = card.control.state(plan)
    assert (state["frames"], state["dropped"], state["bad_packets"]) == (5, 0, 0)
    assert state["blanking_s"] == pytest.approx(20e-6, abs=1e-7)


def test_setting_the_brightness_at_any_moment_never_moves_a_line(plan):
    """DMD_STM32 issue 188: the picture dropped by a row whenever the brightness was set."""
    line = np.zeros((16, 32, 3), np.uint8)
    line[3] = 255
    rng, dimmed, untouched = np.random.default_rng(9), Card(plan, line), Card(plan, line)
    for _ in range(16):
        gain = changes.registers(plan, [], f"{rng.uniform(0.3, 1):.2f}")
        data = b"".join(m.pack() for m in changes.brightness([rng.uniform(0.1, 0.8)] * 3) + gain)
        seconds = rng.uniform(0.3, 1.3) / float(plan.driver.frame_rate_hz)
        dimmed.simulation.serial.send(data)
        dimmed.simulation.engine.run(seconds)
        untouched.simulation.engine.run(seconds)
        assert np.flatnonzero(dimmed.simulation.result().light.any(axis=(1, 2))).tolist() == [3]
    result, calm = dimmed.simulation.result(), untouched.simulation.engine.trace()
    assert result.broken_rules == []
    assert result.light.sum() < 0.9 * untouched.simulation.result().light.sum()
    for pin in ("a", "b", "c", "oe", "lat"):
        assert np.array_equal(*(t.times[t.changes(pin)] for t in (result.trace, calm))), pin


def test_no_message_passes_the_power_limit_or_raises_the_gain(plan):
    card, words = Card(plan, np.full((16, 32, 3), 10)), plan.driver.words
    before = card.after()
    white = plan.color.full_scale
    highest = [Message(Code.WRITE, CardRegister.GAMMA, color, 10, white) for color in range(3)]
    for color in range(3):
        highest += [
            Message(Code.WRITE, CardRegister.BRIGHTNESS, color, 0, n) for n in (4096, 4097, 8191)
        ]
        highest += [Message(Code.WRITE, CardRegister.GAMMA, color, 10, 0xFFFF)]
    registers = [
        Message(Code.WRITE, CardRegister.CHIP_WORD, pin, index, 0xFFFF)
        for pin in range(3)
        for index in range(words.ordinary + 2)
    ]
    amperes = []
    for message in highest:
        card.simulation.serial.send(message.pack())
        card.run(0.7)
        result = card.simulation.result()
        amperes.append(4 * (result.light / result.white).mean())
    assert 2.3 < max(amperes) <= 2.4

    card.simulation.serial.send(b"".join(message.pack() for message in registers))
    result = card.after(frames=words.ordinary + 3)
    assert result.broken_rules == []
    assert 4 * (result.light / result.white).mean() <= 2.4
    changed = {a for a in words.addresses if held(result, a) != held(before, a)}
    assert changed, "the free fields do change"
    fields = plan.driver.registers.map.fields
    for name in plan.chip.gain.current_fields:
        field = fields[name]
        now, then = (
            {v & field.mask for v in held(r, field.register_address)} for r in (result, before)
        )
        assert now == then, name


def test_random_bytes_upset_nothing_and_the_next_frame_is_right(plan):
    rng, card = np.random.default_rng(6), Card(plan, picture_of(1))
    headers = [
        adalight([], 511),
        adalight([], 9000),
        b"\xc9\xda\x06\x00",
        b"\xc9\xda\x00\x03",
        b"Rx",
    ]
    for choice in rng.integers(len(headers), size=30):
        card.simulation.serial.send(headers[choice] + rng.bytes(rng.integers(2000)))
    card.simulation.serial.rest(0.0011)
    card.simulation.serial.send(tpm2(picture_of(2)))
    assert_lit(card.after(), linear(picture_of(2)))
    state = card.control.state(plan)
    assert state["bad_packets"] > 0
    assert (state["underruns"], state["brightness"]) == (0, [1, 1, 1])
