import subprocess

import numpy as np
import pytest

from rxcard.config.errors import InputError
from rxcard.sim.captures import source, vcd
from rxcard.sim.captures.reading import read_capture
from rxcard.sim.captures.vcd import write_vcd
from rxcard.sim.trace import Trace
from support.analyser import sample
from support.outside import program

SHARED = ("clk", "lat", "oe", *"abcde")
HEADER = "$timescale 1ns $end $var wire 1 ! clk $end $enddefinitions $end\n"


def random_trace(connectors, step_ps=20_000, rows=300):
    rng = np.random.default_rng(0)
    data = [
        f"j{n + 1}_{color}{lane}" for n in range(connectors) for lane in "12" for color in "rgb"
    ]
    levels = {pin: rng.integers(2, size=rows) for pin in (*SHARED, *data)}
    levels["clk"] = np.arange(rows) % 2
    times = np.append(0, np.cumsum(rng.integers(1, 5, rows))) * step_ps
    return Trace.from_levels(times[:-1], levels, int(times[-1]))


def read(folder, text, **options):
    (folder / "a.vcd").write_text(text)
    return read_capture(folder / "a.vcd", **options)


@pytest.mark.parametrize("connectors", [1, 16])
@pytest.mark.parametrize("step_ps", [20_000, 300])
def test_what_is_written_is_read_back(tmp_path, monkeypatch, connectors, step_ps):
    monkeypatch.setattr(vcd, "CHUNK_CELLS", 1000)
    monkeypatch.setattr(source, "CHUNK_BYTES", 997)
    trace = random_trace(connectors, step_ps)
    write_vcd(trace, tmp_path / "a.vcd")
    capture = read_capture(tmp_path / "a.vcd")
    back = capture.trace()
    assert capture.from_power_up
    assert (back.names, back.end) == (trace.names, trace.end)
    assert np.array_equal(back.times, trace.times)
    assert np.array_equal(back.packed, trace.packed)


def test_sigrok_reads_the_same_levels(tmp_path):
    trace = random_trace(2, step_ps=20_833)
    write_vcd(trace, tmp_path / "a.vcd")
    command = [program("sigrok-cli"), "-I", "vcd", "-i", "a.vcd", "-o", "a.sr"]
    subprocess.run(command, cwd=tmp_path, check=True)
    back = read_capture(tmp_path / "a.sr").trace()
    assert back.names == trace.names
    assert np.array_equal(back.packed, trace.packed)
    assert abs(back.times - 1 - trace.times).max() <= 500


def test_a_simulators_dump_with_buses_scopes_and_unknown_levels(tmp_path):
    trace = read(
        tmp_path,
        """$date today $end $timescale\n 10 ps\n$end
        $scope module bench $end
          $scope module core $end $var reg 1 c clk $end $var real 64 r gain $end $upscope $end
          $var wire 1 b clk $end $var wire 1 b lat $end $var wire 3 # addr [2:0] $end
        $upscope $end $enddefinitions $end
        #0 $dumpvars xb 1c bxxx # r0.5 r $end
        #5 1b b101 # $comment #7 0b
        $end #5 0c
        #9 b10 # zb
        #12""",
    ).trace()
    assert (trace.times.tolist(), trace.end) == ([1, 51, 91], 121)
    levels = {pin: trace.level(pin).tolist() for pin in trace.names}
    high = [0, 1, 0]
    assert levels == {"clk": high, "lat": high, "a": high, "b": [0, 0, 1], "c": high}


def test_the_sample_period_is_found_in_rounded_times(tmp_path):
    levels = sample(random_trace(1, step_ps=41_667), 24e6)
    times = np.rint(np.arange(len(levels)) * 1e9 / 24e6).astype(int)
    body = "".join(f"#{time} {level}!\n" for time, level in zip(times, levels[:, 0], strict=True))
    capture = read(tmp_path, HEADER + body)
    assert (capture.resolution_ps, capture.rate_hz, capture.from_power_up) == (42_000, None, False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER[:40], "cut short: its header"),
        (HEADER[20:], "no \\$timescale"),
        (HEADER, "no samples"),
        (HEADER + "#100 1!\n#1", 'line 3: "#1" goes back in time'),
        (HEADER + "#100 1!\n#200 0", 'line 3: "0" is no time and no value'),
        (HEADER + "#1e3 1!", '"#1e3" is no time'),
        (HEADER + "#1 $comment and", "no \\$end"),
        (HEADER + f"#0 1! #{'9' * 30}", "is no time"),
        (HEADER + f"#0 1! #{'9' * 17}", "limit of a day"),
    ],
)
def test_bad_dumps_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
