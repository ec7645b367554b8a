"""The frame source: chooses who writes the store, a whole frame at a time."""

from amaranth import Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.inputs import CanvasWindow
from rxcard.config.wall import PATTERNS
from rxcard.gateware.counters import Parameter
from rxcard.gateware.store.interface import WriteAction, write_signature
from rxcard.gateware.streams import fires, forward, has_room, local_stream
from rxcard.planner.start import StartPlan
from rxcard.planner.start_parameters import ChoiceParameters, StartParameters, choice_parameters
from rxcard.planner.store.choice import StorePlan


class FrameSource(wiring.Component):
    """Has the start picture drawn, and then passes `live` on, unless a test pattern is chosen.

        LIVE     Pass live frames, or swallow them while a pattern is chosen.
        DISCARD  A pattern is due: drop the live frame that it cuts short.
        REQUEST  Ask the pattern generator for it.
        PATTERN  Pass the generator's frame, up to its SHOW.

    So a live frame is passed whole or not at all, and the input never stalls for long. A card with
    no live input has no states, and only passes the generator's frames.

    Between two frames, `write` goes before all of that, and its SHOW cancels a pattern that is due.

    Members
    -------
    draw, generated: to the pattern generator, and back from it.
    step: strobe; choose the next pattern. After the last comes the start picture, and `live`.
    chosen: when it changes, choose pattern `chosen - 1`, or with 0, the start picture and `live`.
    patient: the latest transfer came from `write`, whose sender can be made to wait.
    """

    write: stream.Interface
    live: stream.Interface
    draw: stream.Interface
    generated: stream.Interface
    o: stream.Interface
    step: Signal
    chosen: Signal
    patient: Signal

    def __init__(
        self, start: StartPlan | StartParameters[Parameter], store: StorePlan | CanvasWindow
    ) -> None:
        """A universal card gives its parameters, and the largest window."""
        if isinstance(start, StartPlan):
            self._choices: ChoiceParameters[Parameter] = choice_parameters(start)
            self._preloaded = start.picture is not None and not start.block_rams
            patterns, drawn_pictures = len(start.patterns), bool(start.block_rams)
            self._has_choice = patterns > (start.picture is None)
        else:
            self._choices, self._preloaded, self._has_choice = start.choices, False, True
            patterns, drawn_pictures = len(PATTERNS), 1
        self._is_live = isinstance(store, CanvasWindow) or store.live
        write = write_signature(store)
        members = {
            "write": In(write),
            "draw": Out(stream.Signature(range(patterns + drawn_pictures))),
            "generated": In(write),
            "o": Out(write),
            "step": In(1),
            "chosen": In(range(patterns + 1)),
            "patient": Out(1),
        }
        super().__init__(members | ({"live": In(write)} if self._is_live else {}))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        own = local_stream(self.o.payload.shape(), "own")
        drawing = Signal()
        writing = self._share_the_store(m, own, drawing)
        due = Signal(init=not self._preloaded)
        is_shown = fires(self.write) & (self.write.payload.action == WriteAction.SHOW)
        with m.If(fires(self.draw) | is_shown):
            m.d.sync += due.eq(0)
        holding = self._choose(m, due)
        if self._is_live:
            self._pass_live(m, own, due & ~writing, holding, drawing)
            return m

        m.d.comb += self.draw.valid.eq(due & ~writing)
        forward(m, self.generated, own)
        with m.If(fires(self.draw) | _ends_frame(own)):
            m.d.sync += drawing.eq(fires(self.draw))
        return m

    def _share_the_store(self, m: Module, own: stream.Interface, drawing: Signal) -> Value:
        """Give `o` to `write` or to the card's `own` frames. Returns whether `write` has it.

        `drawing` is high from asking for a pattern until its end, which may be some cycles away.
        """
        write = self.write
        in_write_frame = Signal()
        in_own_frame = Signal()
        is_free = ~in_own_frame & ~drawing
        writing = Signal()
        m.d.comb += [
            writing.eq(in_write_frame | write.valid & is_free),
            write.ready.eq(self.o.ready & is_free),
        ]
        # No register changes without `write.valid`, so synthesis drops all this if it is unused.
        with m.If(write.valid & is_free):
            m.d.sync += [in_write_frame.eq(~_ends_frame(write)), self.patient.eq(1)]
        with m.If(writing):
            forward(m, write, self.o)
        with m.Else():
            forward(m, own, self.o)
            with m.If(own.valid):
                m.d.sync += [in_own_frame.eq(~_ends_frame(own)), self.patient.eq(0)]
        return writing

    def _pass_live(
        self, m: Module, own: stream.Interface, due: Value, holding: Value, drawing: Signal
    ) -> None:
        live = self.live
        passing = Signal()
        in_frame = Signal()
        stays_in_frame = Mux(live.valid, live.payload.action == WriteAction.PIXEL, in_frame)
        with m.If(live.ready):
            m.d.sync += in_frame.eq(stays_in_frame)
        m.d.comb += [own.payload.eq(live.payload), live.ready.eq(1)]
        with m.If(passing):
            forward(m, live, own)

        with m.FSM() as fsm:
            with m.State("LIVE"):
                with m.If(~passing):
                    m.d.sync += passing.eq(~holding & ~stays_in_frame)
                with m.If(due & has_room(own)):
                    m.d.sync += passing.eq(0)
                    m.next = "DISCARD"
            with m.State("DISCARD"):
                m.d.comb += [own.valid.eq(1), own.payload.action.eq(WriteAction.DISCARD)]
                with m.If(own.ready):
                    m.next = "REQUEST"
            with m.State("REQUEST"):
                m.d.comb += self.draw.valid.eq(1)
                with m.If(self.draw.ready):
                    m.next = "PATTERN"
            with m.State("PATTERN"):
                forward(m, self.generated, own)
                with m.If(_ends_frame(self.generated)):
                    m.next = "LIVE"
        m.d.comb += drawing.eq(~fsm.ongoing("LIVE"))

    def _choose(self, m: Module, due: Signal) -> Value:
        """Follow the button and `chosen`. Returns whether a pattern holds the input off."""
        if not (self._has_choice or self._is_live):
            return Const(0)
        start, patterns = self._choices.start, self._choices.patterns
        choice = Signal.like(self.chosen)
        before = Signal.like(self.chosen)
        m.d.comb += self.draw.payload.eq(Mux(choice == 0, start, choice - 1))
        with m.If(self.step):
            next_choice = Mux(choice == 0, self._choices.first_step, choice + 1)
            m.d.sync += [choice.eq(Mux(choice == patterns, 0, next_choice)), due.eq(1)]
        m.d.sync += before.eq(self.chosen)
        with m.If((self.chosen != before) & (self.chosen <= patterns)):
            m.d.sync += [choice.eq(self.chosen), due.eq(1)]
        return choice != 0


def _ends_frame(port: stream.Interface) -> Value:
    return fires(port) & (port.payload.action != WriteAction.PIXEL)
