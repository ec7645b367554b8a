"""Reference drivers for each way of selecting a row."""

ADDRESS_PINS = dict.fromkeys("abcde", 0)


class RowDriver:
    def __init__(self, wave, scheme, scan, step_ns=None):
        self.wave, self.scheme, self.scan = wave, scheme, scan
        self.step_ns = step_ns or (500 if scheme == "dp32020a" else 40)
        self.row = None

    def clear(self):
        """Flush what a token register holds at power-up."""
        if self.scheme in ("token", "dp32020a"):
            for _ in range(self.scan):
                self._clock(c=0)
        self.row = None

    def select(self, row):
        if row == self.row:
            return
        self.row, wave = row, self.wave
        match self.scheme:
            case "binary":
                wave.set(**{pin: row >> bit & 1 for bit, pin in enumerate("abcde")})
            case "one-hot":
                wave.set(**{pin: bit != row for bit, pin in enumerate("abcd")})
            case "token" | "dp32020a":
                self._clock(b=1, c=row == 0)
                wave.set(b=0)
            case "reshift":
                for place in reversed(range(self.scan)):
                    self._clock(c=place == row)
            case "sm5266":
                for place in reversed(range(8)):
                    self._clock(c=1, b=place == row % 8)
                wave.set(c=0, d=row >> 3 & 1, e=row >> 4)
            case "595":
                for place in reversed(range(-1, self.scan)):
                    self._clock(b=place != row)

    def _clock(self, **levels):
        self.wave.set(self.step_ns, **levels)
        self.wave.set(self.step_ns, a=1)
        self.wave.set(self.step_ns, a=0)
