"""The probe's gateware on a bench, with a serial cable."""

from fractions import Fraction

from rxcard.gateware.connector import pins_by_name
from rxcard.gateware.probe import Probe
from rxcard.planner.probe import CORE_HZ
from rxcard.sim.card.serial import LineReader, SerialCable
from rxcard.sim.engines.bench import Bench, Port
from rxcard.sim.engines.compiled import CompiledEngine
from support.outside import compiler

BAUD = 3_000_000


class ProbeBench:
    def __init__(self, watchdog_s=Fraction(1)):
        compiler()
        probe = Probe(baud=BAUD, watchdog_s=watchdog_s)
        play = {"serial_rx": Port(probe.serial.rx, init=1)}
        watch = pins_by_name(probe.pins) | {"tx": probe.serial.tx}
        self._bench = Bench(probe, {"sync": CORE_HZ}, watch, play)
        self.engine = CompiledEngine(self._bench)
        self.restart()

    def restart(self):
        self.engine.restart()
        self.cable = SerialCable(self.engine, CORE_HZ, BAUD)

    def exchange(self, message):
        """The probe's replies to a message."""
        since = self.engine.now_ps
        self.cable.send(message)
        self.engine.run(self.cable.backlog_s + 20 / BAUD)
        trace = self.engine.trace().between(since, self.engine.now_ps)
        rows = trace.changes("tx")
        return LineReader(BAUD).read(trace.times[rows], trace.level("tx", rows), trace.end)

    def trace(self):
        """The panel's pins alone."""
        trace = self.engine.trace()
        return trace.only([name for name in trace.names if name != "tx"])
