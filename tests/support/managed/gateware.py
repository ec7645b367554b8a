"""Bitstreams for a small made-up ECP5, which the boot model checks as it does real ones."""

import random
from contextlib import contextmanager
from functools import cache
from unittest.mock import patch

from rxcard.boards.catalog import find_board
from rxcard.boards.records import stamped
from rxcard.planner.universal import configuration
from rxcard.sim.models import boot

_DEVICE = boot.Ecp5Device(0x41111043, frames=1100, frame_bytes=74)
"""Its bitstream takes a block, and too much of a second to erase that by sectors."""

with patch.dict(boot.DEVICES, small=_DEVICE):
    FPGA = boot.Ecp5("small")


@cache
def _shifted(crc):
    for _ in range(8):
        crc = crc << 1 ^ 0x18005 * (crc >> 15)
    return crc


def _with_crc(data):
    crc = 0
    for byte in data:
        crc = _shifted((crc & 0xFF00) ^ byte << 8) ^ (crc & 0xFF) << 8
    return data + crc.to_bytes(2)


@cache
def _bare(name):
    rng = random.Random(name)
    lead = f"e2000000 {_DEVICE.idcode:08x} 22000000 40000000 46000000 8291{_DEVICE.frames:04x}"
    leads = [bytes.fromhex(lead), *[b"\xff"] * (_DEVICE.frames - 1)]
    frames = b"".join(_with_crc(each + rng.randbytes(_DEVICE.frame_bytes)) for each in leads)
    start = b"\xff\x00%s\x00\xff" % name.encode() + bytes.fromhex("ffffbdb3 ffffffff 3b000000")
    return start + frames + bytes.fromhex("ff 5e000000 ffffffff")


def bitstream(name, plan):
    """As if built for this plan. Another name gives other contents, and moves the preamble."""
    return stamped(_bare(name), plan, find_board(plan.wall.board, plan.wall.folder))


@contextmanager
def release(number):
    """Meanwhile rxcard is another release, whose configurations have another layout."""
    with patch.object(configuration, "_REVISION", ("release", number)):
        yield
