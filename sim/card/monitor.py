"""Watch the wall of a card that runs for ever, in bounded memory."""

from collections import deque
from collections.abc import Callable

from rxcard.sim.card.simulation import Simulation
from rxcard.sim.judge import Result, judge
from rxcard.sim.models.panel import Violation
from rxcard.sim.trace import PS_PER_S

RECENT_FRAMES = 4


class Monitor:
    """Keeps just enough of a running card's trace to judge its wall at any time.

    The chip models need the pins from power-up, where the registers are first written. So they get
    the card's start spliced to its latest frames, both cut at the same point of a frame. Make the
    monitor once the card has settled. It runs the card for one frame more, with `run_frame` if the
    card has hosts to answer meanwhile.
    """

    def __init__(self, simulation: Simulation, run_frame: Callable[[], None] | None = None) -> None:
        self.frames = RECENT_FRAMES
        """How many are judged. A register that has changed is seen only if its write is in them."""
        self._dithered = simulation.plan.color.dither_frames - 1
        self._simulation = simulation
        engine = simulation.engine
        starts = engine.collected("frame")[0][-1 - self._dithered :]
        self._starts = deque(starts.tolist() or [engine.now_ps - 1])
        if run_frame:
            run_frame()
        else:
            simulation.run(1 / simulation.plan.driver.frame_rate_hz)
        whole = simulation.trace()
        self._starts.extend(engine.collected("frame")[0].tolist())
        self._recent = whole.between(self._starts[0], whole.end)
        self._power_up = whole.between(0, self._cut_ps(self._starts[0]))
        engine.forget()

    @property
    def frames_kept(self) -> int:
        """`frames`, and as many more as a dithered picture needs."""
        return self.frames + self._dithered

    def record(self) -> None:
        """Take over what the simulation has run since the last call."""
        engine = self._simulation.engine
        if engine.now_ps == self._recent.end:
            return
        news = self._simulation.trace().between(self._recent.end, engine.now_ps)
        recent = self._recent.followed_by(news)
        engine.forget()
        self._starts.extend(engine.collected("frame")[0].tolist())
        while len(self._starts) > self.frames_kept + 1:
            self._starts.popleft()
        self._recent = recent.between(self._starts[0], recent.end)

    def look(self, *, moving: bool = False) -> tuple[Result, list[Violation]]:
        """The wall now, and those of its broken rules that the cut cannot have caused.

        Say that the picture is `moving` if it has changed within `frames_kept`.
        """
        self.record()
        starts = list(self._starts)[-1 - self.frames if moving else 0 :]
        latest = self._recent.between(self._cut_ps(starts[0]), self._recent.end)
        plan, panels = self._simulation.plan, self._simulation.panels
        result = judge(self._power_up.followed_by(latest), plan, panels=panels, moving=moving)
        cut_ps, clear_ps = self._power_up.end, starts[min(2, len(starts) - 1)]
        cut_s, clear_s = cut_ps / PS_PER_S, (cut_ps + clear_ps - int(latest.times[0])) / PS_PER_S
        real = [
            v for v in result.broken_rules if v.time_s < cut_s or (v.last_s or v.time_s) > clear_s
        ]
        return result, real

    def _cut_ps(self, frame_ps: int) -> int:
        """Where to splice: just after a frame's first latch, so that no word is cut in two."""
        recent = self._recent.between(frame_ps, self._recent.end)
        ends = recent.changes("lat", to=self._simulation.plan.idle_levels["lat"])
        return int(recent.times[ends[0] if len(ends) else 0])
