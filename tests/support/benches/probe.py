"""The probe's gateware on a bench: with a serial cable, or as a universal card has it."""

from fractions import Fraction

from amaranth import Cat

from rxcard.gateware.connector import pins_by_name
from rxcard.gateware.management.interface import PROBE_CYCLES
from rxcard.gateware.management.probe import NetworkProbe
from rxcard.gateware.probe import Probe
from rxcard.planner.capacity import UNIVERSAL_CORE_HZ
from rxcard.planner.probe import CORE_HZ, MOST_WORDS, Request, pin_names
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


class NetworkProbeBench:
    """The probe of a universal card, driven as the management would."""

    def __init__(self, watchdog_s=Fraction(1)):
        compiler()
        probe = NetworkProbe(UNIVERSAL_CORE_HZ, watchdog_s=watchdog_s)
        words, requests = probe.port.words, probe.port.requests
        play = {
            "words": Port(Cat(words.payload.word, words.payload.index, words.valid)),
            "requests": Port(requests.payload, valid=requests.valid),
        }
        levels = Cat(probe.data, probe.lat, probe.oe, probe.clk, probe.address)
        watch = dict(zip(pin_names("J1"), levels, strict=True))
        watch |= {"runs": probe.port.playing, "has_pins": probe.playing}
        self.engine = CompiledEngine(Bench(probe, {"sync": UNIVERSAL_CORE_HZ}, watch, play))

    def write(self, words, first=0):
        valid = 1 << 32 + (MOST_WORDS - 1).bit_length()
        for index, word in enumerate(words, first):
            self.engine.play("words", [valid | index << 32 | word, 0], [1, 3])
        self.engine.run_cycles(4 * len(words) + 1)

    def request(self, request):
        """Whether a program runs after it."""
        self.engine.play("requests", request)
        self.engine.run_cycles(PROBE_CYCLES)
        return self.level("runs")

    def load(self, words):
        self.write(words)
        return self.request(Request.LOAD)

    def level(self, name):
        return bool(self.engine.trace().level(name)[-1])

    def trace(self):
        """The panel's pins alone."""
        return self.engine.trace().only(pin_names("J1"))
