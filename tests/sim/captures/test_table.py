import re
import subprocess
from fractions import Fraction

import numpy as np
import pytest

from rxcard.config.errors import InputError
from rxcard.sim.captures import source
from rxcard.sim.captures.reading import read_capture
from support.analyser import pulseview_csv, saleae_csv, save_session
from support.outside import program

NAMES = ["CLK", "LAT", "spare \u00b5", "#OE", "R1"]
LEVELS = np.random.default_rng(0).integers(2, size=(100, 5), dtype=np.uint8).repeat(3, axis=0)
FORMS = {
    "saleae": saleae_csv(NAMES, LEVELS, 25e6, trigger=50),
    "pulseview": pulseview_csv(NAMES, LEVELS, "25 MHz"),
}


def in_cells(text, change, separator=","):
    lines = (
        line if line[:1] == ";" else separator.join(map(change, line.split(",")))
        for line in text.splitlines()
    )
    return "\n".join(lines) + "\n"


AS_SAVED = {
    "as exported": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "unmarked UTF-16": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "lower case": lambda text: text.lower().encode(),
    "spaces": lambda text: in_cells(text, " {} ".format).encode(),
    "space after comma": lambda text: in_cells(text, str, ", ").encode(),
    "quotes": lambda text: in_cells(text, '"{}"'.format).encode(),
    "empty rows": lambda text: text.replace("1\n", "1\n\n,,,,\n").encode(),
    "empty columns": lambda text: text.replace("\n", ",,\n").encode(),
    "title": lambda text: f"Panel 3, from the seller's card\n\n{text}".encode(),
    "tabs": lambda text: in_cells(text, str, "\t").encode(),
    "decimal commas": lambda text: in_cells(text, lambda c: c.replace(".", ","), ";").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0").encode(),
    "minus signs": lambda text: text.replace("-", "\u2212").encode(),
    "row of units": lambda text: text.replace("R1\n-", "R1\ns,-,-,-,-,-\n-").encode(),
    "levels with exponents": lambda text: re.sub(r",([01])\b", r",\1.00e+00", text).encode(),
    "levels as decimals": lambda text: re.sub(r",([01])\b", r",\1.0", text).encode(),
}


def read(folder, data, **options):
    (folder / "a.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    return read_capture(folder / "a.csv", **options)


def assert_is_the_capture(capture, rate_hz=25e6):
    trace = capture.trace()
    assert trace.names == ("clk", "lat", "oe", "j1_r1")
    levels = LEVELS[:, [0, 1, 3, 4]]
    changes = np.flatnonzero(np.append(True, (levels[1:] != levels[:-1]).any(axis=1)))
    np.testing.assert_allclose(trace.times, changes * 1e12 / rate_hz, rtol=0, atol=100)
    assert np.array_equal(np.stack([trace.level(pin) for pin in trace.names], 1), levels[changes])
    assert capture.timed


@pytest.mark.parametrize("saved", AS_SAVED)
@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(tmp_path, monkeypatch, form, saved):
    monkeypatch.setattr(source, "CHUNK_BYTES", 61)
    assert_is_the_capture(read(tmp_path, AS_SAVED[saved](FORMS[form])))


@pytest.mark.parametrize("rate_hz", [24_000_000, 100_000])
@pytest.mark.parametrize(
    "form", ["csv", "csv:time=true:label=channel", "csv:time=true:dedup=true", "vcd"]
)
def test_what_sigrok_exports(tmp_path, form, rate_hz):
    session = save_session(tmp_path / "a.sr", NAMES, LEVELS, rate_hz)
    command = [program("sigrok-cli"), "-i", session, "-O", form]
    exported = subprocess.run(command, check=True, capture_output=True).stdout
    assert_is_the_capture(capture := read(tmp_path, exported), rate_hz)
    assert capture.rate_hz == rate_hz


@pytest.mark.parametrize(
    ("heading", "times", "rate_hz"),
    [
        ("Time[s]", ("-1e-6", "1E-06"), None),
        ("time_us", ("5", "7"), None),
        ("t (\u00b5s)", ("5", "7"), None),
        ("nanoseconds", ("0", "2000"), None),
        ("Time", ("0.0", "0.000002"), None),
        ("Sample", ("10", "30"), Fraction(10**7)),
        (
            "Time [s]",
            ("2024-01-31T23:59:59.999999+00:00", "2024-02-01T00:00:00.000001+00:00"),
            None,
        ),
    ],
)
def test_time_columns(tmp_path, heading, times, rate_hz):
    capture = read(tmp_path, f"{heading},CLK\n{times[0]},0\n{times[1]},1\n", rate_hz=rate_hz)
    assert np.ptp(capture.trace().times) == 2_000_000


def test_a_row_for_each_clock_gets_its_falling_edges(tmp_path):
    capture = read(tmp_path, "clk,lat\n1,1\n1,0\n1,0\n1,1\n")
    trace = capture.trace()
    assert not capture.timed
    assert trace.level("lat", trace.changes("clk", to=1)).tolist() == [1, 0, 0, 1]
    assert len(trace.changes("lat")) == 4


def test_columns_without_a_header_are_numbered(tmp_path):
    capture = read(tmp_path, "0,1\n1,1\n", pins={"D1": "lat", "D0": "clk"})
    assert capture.trace().level("clk").tolist() == [0, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("clk,lat\n", "is no capture"),
        ("clk,lat\n0,1\n0,2\n", 'line 3, column "lat": "2" is neither 0 nor 1'),
        ("clk,lat,oe\n#REF!,1,0\n0,1,0\n", 'line 2, column "clk": "#REF!" is neither'),
        ("; Channels (2/2): clk\nlogic,logic\n0,1\n", "no channel has a pin's name"),
        ("clk,lat,oe\n0,1,0\n0,1", "line 3: has 2 cells for 3 columns.*cut short"),
        ("Time [s],clk\n0,0\n0,5,1\n", "line 3: has 3 cells"),
        ("Time [s],clk\n0.1,0\n0.2,1\n0.2,0\n", 'line 4: the time "0.2" is not after.*round'),
        ("Time [s],clk\n0.2,0\n0.1,1\n", "line 3: .*sort"),
        ("Time [s],clk\n0.1,0\n0.2,1\nnan,0\n0.4,1\n", 'line 4: "nan" is not a time'),
        ("Time [s],clk\n0.1,0\n1e9,1\n", "within a day"),
        ("Time,clk\n10,0\n20,1\n", "no unit"),
        ("Time [s],Channel 0\n0.0,0\n", "no channel has a pin's name: Channel 0.*--pin"),
    ],
)
def test_bad_tables_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
