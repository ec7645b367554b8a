"""Reads a sigrok session file (.sr), as PulseView and sigrok-cli save it."""

import configparser
import re
import zlib
from collections.abc import Iterator, Mapping
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile, ZipFile, ZipInfo

import numpy as np

from rxcard.config.errors import InputError
from rxcard.sim.captures.channels import pins_of
from rxcard.sim.trace import PS_PER_S, Levels, Trace

MAX_UNPACKED_BYTES = 4 * 2**30
MAX_CHANGES = 100_000_000
MAX_METADATA_BYTES = 2**20
MAX_SAMPLE_BYTES = 32
MAX_PS = 2**62
CHUNK_SAMPLES = 2**20
PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}


class _Device(NamedTuple):
    sample_ps: Fraction
    sample_bytes: int
    channels: dict[int, str]
    """Names, by bit of a sample."""
    parts: list[ZipInfo]


def read_sigrok(path: Path, pins: Mapping[str, str] | None = None) -> Trace:
    """The capture's channels that name a connector pin, or that `pins` maps to one.

    Time 0 means power-up to the models, so the first sample comes one sample period later.
    """
    try:
        with ZipFile(path) as archive:
            device = _device(archive)
            bits = pins_of(device.channels, pins or {})
            return _trace(_samples(archive, device), device, bits)
    except InputError as error:
        error.file = path
        raise
    except OSError as error:
        raise InputError(error.strerror or str(error), file=path) from error
    except (BadZipFile, EOFError, RuntimeError, zlib.error) as error:
        raise InputError(
            f"this is not a whole sigrok session ({error})",
            remedy="Save the capture from PulseView as a .sr file.",
            file=path,
        ) from error


def _device(archive: ZipFile) -> _Device:
    metadata = configparser.ConfigParser(interpolation=None, strict=False)
    try:
        if archive.getinfo("metadata").file_size > MAX_METADATA_BYTES:
            raise BadZipFile(f"its metadata is over {MAX_METADATA_BYTES} bytes")
        metadata.read_string(archive.read("metadata").decode("utf-8-sig", errors="replace"))
        section = metadata["device 1"]
        stem, sample_bytes = section["capturefile"], int(section["unitsize"])
    except (KeyError, ValueError, configparser.Error) as error:
        raise BadZipFile("its metadata describes no logic channels") from error
    if not 1 <= sample_bytes <= MAX_SAMPLE_BYTES:
        raise InputError(f"a sample has {sample_bytes} bytes; the limit is 1 to {MAX_SAMPLE_BYTES}")

    channels = {}
    for key, name in section.items():
        if (probe := re.fullmatch(r"probe([1-9]\d{0,3})", key)) and int(
            probe[1]
        ) <= 8 * sample_bytes:
            channels[int(probe[1]) - 1] = name
    numbered = {}
    for info in archive.infolist():
        if part := re.fullmatch(re.escape(stem) + r"(?:-(\d{1,9}))?", info.filename):
            numbered[int(part[1] or 0)] = info
    if numbered and max(numbered) > len(numbered):
        raise BadZipFile("a part of its samples is missing")
    parts = [numbered[number] for number in sorted(numbered)]

    size = sum(part.file_size for part in parts)
    sample_ps = PS_PER_S / _sample_rate(section.get("samplerate", ""))
    if size < sample_bytes:
        raise InputError("the capture holds no samples")
    if size > MAX_UNPACKED_BYTES or size // sample_bytes * sample_ps > MAX_PS:
        raise InputError(
            f"the samples unpack to {size} bytes; the limit is {MAX_UNPACKED_BYTES}, and 50 days",
            remedy="Save a shorter range: three frames are enough.",
        )
    return _Device(sample_ps, sample_bytes, channels, parts)


def _sample_rate(text: str) -> Fraction:
    match = re.fullmatch(r"(\d{1,12}(?:\.\d{1,12})?)\s*([kmg]?)(?:hz)?", text.strip().lower())
    rate = Fraction(match[1]) * PREFIXES[match[2]] if match else 0
    if not 0 < rate <= PS_PER_S:
        raise InputError(
            f'the sample rate is "{text}"',
            remedy="Save the capture with its rate, such as 100 MHz.",
        )
    return Fraction(rate)


def _samples(archive: ZipFile, device: _Device) -> Iterator[Levels]:
    """Chunks indexed [sample, byte]. The zip reader stops at each part's declared size."""
    rest = b""
    for part in device.parts:
        with archive.open(part) as stream:
            while chunk := stream.read(CHUNK_SAMPLES * device.sample_bytes):
                data = rest + chunk
                whole = len(data) - len(data) % device.sample_bytes
                rest = data[whole:]
                if whole:
                    yield np.frombuffer(data, np.uint8, whole).reshape(-1, device.sample_bytes)


def _trace(chunks: Iterator[Levels], device: _Device, bits: Mapping[str, int]) -> Trace:
    used = np.isin(np.arange(8 * device.sample_bytes), list(bits.values()))
    mask = np.packbits(used, bitorder="little")
    numbers, packed = [], []
    last, count, changes = None, 0, 0
    for chunk in chunks:
        samples = chunk & mask
        changed = np.zeros(len(samples), np.bool_)
        changed[0] = last is None or (samples[0] != last).any()
        for column in samples.T:
            changed[1:] |= column[1:] != column[:-1]
        rows = np.flatnonzero(changed)
        if (changes := changes + len(rows)) > MAX_CHANGES:
            raise InputError(
                f"the pins change more than {MAX_CHANGES} times",
                remedy="Save a shorter range: three frames are enough.",
            )
        levels = np.unpackbits(samples[rows], axis=1, bitorder="little")[:, list(bits.values())]
        packed.append(np.packbits(levels, axis=1, bitorder="little"))
        numbers.append(rows + count)
        last, count = samples[-1], count + len(samples)
    ticks = np.concatenate([*numbers, [count]]) + 1
    whole_ps, part_ps = divmod(device.sample_ps, 1)
    times = ticks * whole_ps + np.rint(ticks * float(part_ps)).astype(np.int64)
    return Trace(tuple(bits), times[:-1], np.concatenate(packed), int(times[-1]))
