"""One compiled pattern generator takes wall after wall, beside the fixed ones."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from rxcard.config.errors import LimitError
from rxcard.gateware.inputs.frame_source import FrameSource
from rxcard.planner.capacity import LARGEST_WINDOW, flash_map
from rxcard.planner.start import picture_runs
from rxcard.planner.start_parameters import StartParameters, start_parameters
from rxcard.planner.universal.configuration import image_of
from rxcard.sim.engines.bench import Bench, Port
from rxcard.sim.engines.python import PythonEngine
from support.benches.loaded_parts import PatternBench
from support.benches.parameters import Loaded, load
from support.walls import wall_plan

BOARD = "colorlight-5a-75b-v8.0"
LABELS = {"start": "panels", "patterns": []}
TURNED = [
    {"connector": "J7", "panels": [{"x": 3, "rotate": 180}, {"x": 36, "y": 1, "rotate": 90}]},
    {"connector": "J2", "panels": [{"y": 17, "mirror": True}, {"x": 52, "rotate": 270}]},
]
ON_END_FIRST = [{"panels": [{"y": 2, "rotate": 90}, {"x": 13}]}]
WALLS = {
    "turned labels": ("DP3252", (32, 16, 8), {"chain": TURNED, "picture": LABELS}),
    "on end first": ("DP3252", (21, 12, 6), {"chain": ON_END_FIRST, "picture": LABELS}),
    "every pattern": ("DP3252", (20, 6, 3), {"picture": {"start": "grid"}}),
    "large labels": ("DP3252", (32, 32, 16), {"picture": LABELS}),
    "one pixel": ("TM512AC", (1, 1), {"panel": {"color_order": "RGBW"}}),
    "wide": ("TM512AC", (130, 1), {"picture": {"patterns": ["dark-ramp", "ramp"]}}),
}


@pytest.fixture(scope="module")
def bench():
    return PatternBench()


@pytest.mark.parametrize("name", WALLS)
def test_the_patterns_are_those_of_the_fixed_build(bench, name):
    chip, size, tables = WALLS[name]
    plan = wall_plan(chip, size, board=BOARD, **tables)
    fixed = PatternBench(plan)
    expected = [fixed.draw(index) for index in range(len(plan.start.patterns))]
    bench.load(plan).engine.play("draw", 0)
    bench.engine.run_cycles(plan.layout.width * plan.layout.height * 3 // 2)
    bench.load(plan)  # In the middle of a frame.
    for index, frame in [*enumerate(expected)] * 2:
        assert frame.min() >= 0
        np.testing.assert_array_equal(bench.draw(index), frame, plan.start.patterns[index])


def with_picture(tmp_path, picture, size=(64, 32, 16), **tables):
    Image.fromarray(picture).save(path := tmp_path / "start.png")
    settings = {"start": str(path), "patterns": ["red", "grid"]}
    return wall_plan("DP3252", size, board=BOARD, gateware="universal", picture=settings, **tables)


def test_runs_cross_rows_and_end_at_256_pixels():
    picture = np.zeros((3, 200, 3), np.uint8)
    picture[0, 0], picture[2, -2:] = (1, 2, 3), 255
    assert picture_runs(picture) == (
        0x00_030201,
        0xFF_000000,
        0xFF_000000,
        0x54_000000,
        0x01_FFFFFF,
    )


def test_the_start_picture_is_asked_for_each_time_that_it_is_drawn(bench, tmp_path):
    picture = np.random.default_rng(0).integers(256, size=(32, 64, 3), dtype=np.uint8)
    picture[4:20], picture[25, 5:9], picture[-1, -3:] = 77, 0, 9
    plan = with_picture(tmp_path, picture)
    runs = image_of(plan).picture
    bench.load(plan)
    for _ in range(2):
        assert (bench.draw(0)[..., 0] == 255).all()
        assert not bench.take("wanted").any()
        bench.engine.play("runs", runs)
        frame = bench.draw(2)
        np.testing.assert_array_equal(frame, np.pad(picture, ((0, 0), (0, 0), (0, 1))))
        assert np.diff(bench.take("wanted").astype(int), prepend=0).nonzero()[0].size == 2
        assert bench.engine.waiting("runs") == 0


def test_a_picture_that_the_flash_cannot_hold_is_refused(tmp_path):
    noise = np.random.default_rng(0).integers(256, size=(256, 320, 3), dtype=np.uint8)
    grid = {"columns": 5, "rows": 8, "chains": 8}
    with pytest.raises(
        LimitError, match=r"picture.start: the picture takes 327,680 bytes, .* room"
    ):
        with_picture(tmp_path, noise, wall=grid)

    plan = with_picture(tmp_path, noise[:32, :64])
    room = flash_map(plan.target).slot_bytes - len(image_of(plan).pack())
    assert len(image_of(plan, bytes(room)).pack()) == flash_map(plan.target).slot_bytes
    with pytest.raises(LimitError, match="the picture takes 8,192 bytes"):
        image_of(plan, bytes(room + 8))


def test_the_button_and_the_register_choose_among_the_walls_patterns(tmp_path):
    design = Loaded(StartParameters(), lambda given: FrameSource(given, LARGEST_WINDOW))
    part = design.part
    show = part.generated.payload.shape().const({"action": 1}).as_bits()
    play = {name: Port(getattr(part, name)) for name in ("step", "chosen")}
    play |= {"frames": Port(part.generated.payload, init=show)}
    always = {"draw": part.draw.ready, "o": part.o.ready, "generated": part.generated.valid}
    play |= {name: Port(signal, init=1) for name, signal in always.items()}
    collect = {"drawn": Port.out_of(part.draw)}
    engine = PythonEngine(Bench(design, {"sync": 10**6}, play=design.play | play, collect=collect))

    def drawn(plan):
        load(engine, start_parameters(plan.start, plan.layout))
        engine.play("step", [0, 1] * 4 + [0], [9, 1] * 4 + [1])
        engine.play("chosen", [0, 2, 4, 0], [50, 10, 10, 1])
        engine.run_cycles(80)
        return engine.collected("drawn")[1].tolist()

    three = wall_plan("DP3252", (16, 4, 2), picture={"patterns": ["red", "grid"]})
    assert drawn(three) == [0, 1, 2, 0, 1, 1, 0]
    pictured = with_picture(tmp_path, np.zeros((32, 64, 3), np.uint8))
    assert drawn(pictured) == [2, 0, 1, 2, 0, 1, 2]
    assert drawn(replace(pictured, start=replace(pictured.start, patterns=()))) == [0] * 6
