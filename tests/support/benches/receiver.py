"""A receiver alone on a bench, with a serial cable and a store made of arrays."""

import numpy as np
from amaranth import Module

from rxcard.gateware.inputs.receiver import Receiver
from rxcard.gateware.inputs.register_file import RegisterFile
from rxcard.gateware.store.interface import WriteAction
from rxcard.planner.control import MESSAGE_BYTES, Code, Message
from rxcard.planner.register_map import CardRegister
from rxcard.sim.card.serial import SerialCable, serial_ports
from rxcard.sim.engines.bench import Bench, Port
from rxcard.sim.engines.compiled import CompiledEngine
from support.outside import compiler

_REPORTED = (CardRegister.FRAMES, CardRegister.UNDERRUNS, CardRegister.STATUS)
"""By the card, and not by the receiver."""


def adalight(pixels, count=None):
    data = bytes(np.asarray(pixels, np.uint8))
    high, low = divmod(len(data) // 3 - 1 if count is None else count, 256)
    return b"Ada" + bytes([high, low, high ^ low ^ 0x55]) + data


def tpm2(pixels):
    data = bytes(np.asarray(pixels, np.uint8))
    return b"\xc9\xda" + len(data).to_bytes(2, "big") + data + b"\x36"


class ReceiverBench:
    def __init__(self, plan, baud=None):
        compiler()
        self.plan, self.registers = plan, (registers := RegisterFile(plan))
        m = Module()
        m.submodules.registers = registers
        m.submodules.receiver = self.receiver = receiver = Receiver(plan, registers)
        play, collect = serial_ports(m, receiver.ports["serial"])
        play |= {name: Port(getattr(receiver, name)) for name in ("shown", "dropped")}
        play |= {r.key: Port(registers.reports[r]) for r in _REPORTED if r in registers.reports}
        play["ready"] = Port(receiver.write.ready, init=1)
        collect["write"] = Port.out_of(receiver.write)
        collect |= {r.key: Port(p.payload, valid=p.valid) for r, p in registers.ports.items()}
        watch = {"stopped": receiver.stopped}
        self.engine = CompiledEngine(Bench(m, {"sync": plan.core_hz}, watch, play, collect))
        self.cable = SerialCable(self.engine, plan.core_hz, baud or plan.inputs.serial.baud)
        self.pause_s = float(plan.wall.input.serial.pause) * 1.1
        self._shown = np.zeros((plan.store.height, plan.store.width, plan.store.channels), np.uint8)
        self._drawn = self._shown.copy()

    def run(self, further_s=2e-4):
        self.engine.run(self.cable.backlog_s + further_s)

    def frames(self, *portions):
        """The frames that are shown once these have been sent. None stands for a pause."""
        for portion in portions:
            self.cable.rest(self.pause_s) if portion is None else self.cable.send(portion)
        self.run()
        layout, frames = self.receiver.write.payload.shape(), []
        for bits in self.engine.collected("write")[1].tolist():
            write = layout.from_bits(bits)
            if write.action == WriteAction.PIXEL:
                self._drawn[write.y, write.x] = list(write.color)  # Raises if it is outside.
                continue
            if write.action == WriteAction.SHOW:
                frames.append(self._drawn)
                self._shown = self._drawn
            self._drawn = self._shown.copy()
        return frames

    def ask(self, *messages):
        self.cable.send(b"".join(m if isinstance(m, bytes) else m.pack() for m in messages))
        self.run()
        data = self.cable.received()
        starts = range(0, len(data), MESSAGE_BYTES)
        return [Message.unpack(data[start : start + MESSAGE_BYTES]) for start in starts]

    def read(self, item, color=0):
        (reply,) = self.ask(Message(Code.READ, item, color))
        assert reply[:3] == (Code.READ, item, color)
        return reply.value

    def taken(self, register):
        """The value, color and position of each write that a port has passed on."""
        layout = self.registers.ports[register].payload.shape()
        writes = map(layout.from_bits, self.engine.collected(register.key)[1].tolist())
        return [(write.value, write.color, write.position) for write in writes]
