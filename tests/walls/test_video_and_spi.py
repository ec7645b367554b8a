"""Cards with a video or an SPI input, from the source's pins to the light."""

import numpy as np
import pytest
from amaranth import Module
from amaranth.lib import wiring
from PIL import Image

from rxcard import api, testing
from rxcard.gateware import Card, VideoInput
from rxcard.gateware.design import DesignSource
from rxcard.planner.control import MESSAGE_BYTES, Code, Message
from rxcard.planner.register_map import CardRegister
from support.benches.frames import noise
from support.outside import compiler
from support.walls import SPWM_TIMING, bcm_plan, quick_plan, start

CANVAS = {"width": 80, "height": 30, "x": 40, "y": 9}


class OwnVideo(wiring.Component):
    def __init__(self, plan):
        self.source, self.card = VideoInput(plan), Card(plan, video=False)
        super().__init__({"video": self.source.signature.members["video"]})

    def elaborate(self, platform):
        m = Module()
        m.submodules.source, m.submodules.card = self.source, self.card
        wiring.connect(m, wiring.flipped(self.video), self.source.video)
        wiring.connect(m, self.source.o, self.card.write)
        return m


def card_plan(size=(32, 8, 4), board="ulx3s-25f", timing=SPWM_TIMING, **tables):
    compiler()
    return quick_plan("DP3369S", size, board=board, timing=timing, **tables)


def pictures_for(plan, count):
    canvas = plan.layout.canvas
    return np.array([noise(canvas.width, canvas.height, seed) for seed in range(count)])


def order_shown(result, pictures):
    """The pictures in the order of the light, from the first of them. None is a torn frame."""
    assert result.violations == []
    seen = [
        next((n for n, picture in enumerate(pictures) if testing.shows(frame, picture)), None)
        for frame in result.frames()
    ]
    seen = seen[next(at for at, n in enumerate(seen) if n is not None) :]
    return [n for at, n in enumerate(seen) if at == 0 or n != seen[at - 1]]


def test_an_animation_goes_in_over_spi_at_30_mhz_while_bcm_reads_the_spram(tmp_path):
    compiler()
    plan = bcm_plan("plain", size=(64, 32, 16), timing={"frame_rate": 120}, input={"spi": {}})
    assert plan.store.kind == "spram" and plan.core_hz < 2 * plan.spi.clock_hz
    first, *others = map(Image.fromarray, pictures := pictures_for(plan, 3))
    first.save(tmp_path / "moving.png", save_all=True, append_images=others)
    assert order_shown(api.simulate(plan, tmp_path / "moving.png"), pictures) == [0, 1, 2]


@pytest.mark.slow
def test_sdram_keeps_up_with_lines_that_the_wall_takes_whole():
    wall = {"columns": 2, "rows": 3, "chains": 3}
    video = {"edge": "falling", "de": "low"}
    plan = card_plan((128, 64, 32), timing={}, wall=wall, input={"video": video})
    assert plan.store.kind == "sdram"
    picture = pictures_for(plan, 1)[0]
    testing.assert_shows(api.simulate(plan, picture), picture)


def test_a_double_buffer_behind_a_video_input_drops_frames_but_tears_none():
    plan = card_plan((32, 16, 8), canvas=CANVAS)
    assert not plan.store.live
    pictures, simulation = pictures_for(plan, 30), start(plan, design=DesignSource.of(OwnVideo))
    simulation.video.rest(2e-3)
    for picture in pictures:  # Some four to each of the wall's frames
        simulation.video.send(picture)
    simulation.run(30 * simulation.video.sending_s(picture) + plan.settle_s)
    order = order_shown(simulation.result(), pictures)
    assert None not in order and order == sorted(order) and 3 < len(order) < 30


def test_a_frame_that_a_slow_core_has_no_room_for_is_told_of():
    timing = {"core_clock": "4 MHz", "frame_rate": 30, "refresh": 120, "gray_bits": 10}
    plan, told = card_plan((128, 16, 8), "ice40-hx8k-breakout", timing), []
    assert plan.block_rams + plan.target.block_rams_for(plan.video.fifo_depth, 28) <= 32
    api.simulate(plan, pictures_for(plan, 1), design=OwnVideo, warn=told.append)
    assert "discarded 1 of its frames" in told[0] and "Add [input.video]" in told[0]


def test_a_card_without_its_own_video_input_blanks_when_the_write_port_stops():
    stopping = {"video": {}, "when_stopped": "blank", "blank_after": "10 ms"}
    plan = card_plan(input=stopping)
    assert "video" not in Card(plan, video=False).signature.members
    picture = pictures_for(plan, 1)[0]
    result = api.simulate(plan, picture, design=OwnVideo, duration="25 ms")
    assert order_shown(result, [picture, 0 * picture]) == [0, 1]


def test_three_links_share_a_card_and_a_stopped_one_keeps_no_other_out():
    links = {"video": {}, "spi": {"pause": "1 ms"}, "serial": {}}
    plan = card_plan(canvas=CANVAS, input=links)
    simulation, (by_video, by_spi) = start(plan), pictures_for(plan, 2)

    def bad_packets():
        simulation.serial.send(Message(Code.READ, CardRegister.BAD_PACKETS).pack())
        simulation.run(plan.settle_s)
        return Message.unpack(simulation.serial.received()[-MESSAGE_BYTES:]).value

    simulation.run(1e-3)
    simulation.video.send(by_video[:12])
    simulation.spi.rest(2e-3)
    simulation.spi.send(by_spi)
    simulation.run(5e-3)
    assert bad_packets() == 1
    testing.assert_shows(simulation.result(), by_spi)

    simulation.spi.send(by_spi[:12])
    simulation.video.rest(2.5e-3)
    simulation.video.send(by_video)
    simulation.run(5e-3)
    assert bad_packets() == 2
    testing.assert_shows(simulation.result(), by_video)


@pytest.mark.parametrize(
    ("shape", "complaint"),
    [((0, 8, 32, 3), "or a stack of those"), ((9000, 8, 32, 3), "more than the .* frames")],
)
def test_a_stack_of_pictures_is_checked_at_once(shape, complaint):
    with pytest.raises(api.InputError, match=complaint):
        api.simulate(card_plan(input={"video": {}}), np.zeros(shape, np.uint8))


def test_a_canvas_too_large_to_send_is_refused_at_once():
    plan = card_plan(canvas={"width": 1024, "height": 768}, input={"spi": {}})
    with pytest.raises(api.InputError, match="canvas: has 786,432 pixels"):
        api.simulate(plan, "unread.png")


def test_a_member_called_video_must_be_a_video_input():
    class Wrong(wiring.Component):
        def __init__(self, plan):
            self.card = Card(plan)
            super().__init__({"video": wiring.In(24)})

        def elaborate(self, platform):
            return self.card

    with pytest.raises(api.InputError, match=r"video: .*de \(1\).*color \(24\)"):
        api.simulate(card_plan(), design=Wrong)
