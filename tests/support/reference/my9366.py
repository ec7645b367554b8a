"""A reference driver for the MY9366. Its fields plant faults."""

from dataclasses import dataclass

from rxcard.sim.models.panel import Hardware
from support.reference.rows import ADDRESS_PINS, RowDriver
from support.reference.waveform import Waveform


@dataclass
class My9366Driver:
    hardware: Hardware
    segments: int = 64
    command: int | dict | None = None
    bit_ns: float = 50
    gck_ns: float = 100
    latch_ns: float = 60
    blank_ns: float = 200
    """From the extra rising edge of GCK to the row change."""
    initial_clocks: int = 5
    extra_periods: int = 1
    command_copies: int | None = None
    lines: int | None = None
    first_row: int = 0
    shift_words: int | None = None

    def __post_init__(self):
        hardware = self.hardware
        self.wave = Waveform(
            clk=0, lat=0, oe=0, **ADDRESS_PINS, **dict.fromkeys(hardware.outputs, 0)
        )
        self.rows = RowDriver(self.wave, hardware.row_driver, hardware.scan)
        self.length = self.shift_words or max(hardware.outputs.values())
        if self.command is None:
            self.command = (hardware.scan - 1) << 10 | (self.segments == 256) << 8 | 63
        self.wave.now = 1000
        self.rows.clear()

    def run(self, picture, frames=2, passes=2):
        """Start up, show whole frames of a picture, and return the trace."""
        self.initial()
        self.upload(picture)
        self.show(picture, frames, passes)
        return self.trace()

    def trace(self):
        self.wave.now += 500
        return self.wave.trace()

    def show(self, picture, frames=1, passes=2):
        """Run GCK while the next frame is uploaded."""
        for _ in range(frames):
            begin = self.wave.now
            self.scan(passes)
            scanned, self.wave.now = self.wave.now, begin
            self.upload(picture, not_before=scanned)

    def upload(self, picture, not_before=0):
        pins = self.hardware.outputs
        commands = (
            self.command if isinstance(self.command, dict) else dict.fromkeys(pins, self.command)
        )
        copies = self.command_copies or self.length // 2
        self._latch({pin: list(divmod(word, 2**16)) * copies for pin, word in commands.items()})
        for line in range(self.lines or self.hardware.scan):
            self._latch({pin: words[line] for pin, words in picture.items()})
        self.wave.now = max(self.wave.now, not_before)
        self.initial()

    def initial(self):
        self.wave.set(lat=1)
        for _ in range(self.initial_clocks):
            self._clock()
        self.wave.set(self.bit_ns, lat=0)

    def scan(self, passes):
        for visit in range(passes * self.hardware.scan):
            self.rows.select((self.first_row + visit) % self.hardware.scan)
            self.wave.now += 100
            for _ in range(32768 // self.segments + self.extra_periods):
                self.wave.set(self.gck_ns / 2, oe=1)
                self.wave.set(self.gck_ns / 2, oe=0)
            self.wave.now += self.blank_ns - self.gck_ns

    def _latch(self, words):
        padded = {
            pin: ([0] * self.length + list(line))[-self.length :] for pin, line in words.items()
        }
        for index in range(self.length):
            for bit in reversed(range(16)):
                self._clock(**{pin: line[index] >> bit & 1 for pin, line in padded.items()})
        self.wave.set(self.latch_ns, lat=1)
        self.wave.set(self.bit_ns, lat=0)

    def _clock(self, **levels):
        self.wave.set(self.bit_ns / 2, **levels)
        self.wave.set(self.bit_ns / 2, clk=1)
        self.wave.set(clk=0)
