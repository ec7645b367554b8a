"""Makes small NovaStar and Colorlight files."""

import struct
import zlib
from base64 import b64encode
from io import BytesIO
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

FOLDED = [(block * 8 + x, y) for block in range(2) for y in (2, 0) for x in range(8)]
"""The first line of a 16x8 panel with 1/2 scan."""


def novastar(points=FOLDED, root="", **changes):
    fields = {
        "ModulePixelCols": 16,
        "ModulePixelRows": 8,
        "ScanType": "Scan_2",
        "DecType": "Decode138",
        "DriverChipType": "Chip_CommonBase",
        "DataGroup": 2,
        "StartPositionOfDataGroup": bytes([0, 4]),
        "ScanABCDCode": bytes([0, 1]),
        "RGBCode": bytes([0, 1, 2, 3]),
        "TotalPointInTable": len(points),
        "PointTableData": bytes(number for point in points for number in point),
    } | changes
    module = "".join(
        f"<{name}>{b64encode(value).decode() if isinstance(value, bytes) else value}</{name}>"
        for name, value in fields.items()
    )
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n'
        '<ScanBoardProperty xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">\n'
        f"<GammaValue>28</GammaValue><StandardLedModuleProp>{module}</StandardLedModuleProp>\n"
        f"{root}</ScanBoardProperty>"
    ).encode()


def register_lists(*colors, layout="ChipDP3369SExtendProperty"):
    lists = "".join(
        f"<{name}Property><RegValue>"
        + "".join(f"<unsignedShort>{word}</unsignedShort>" for word in [*words, 0])
        + f"</RegValue></{name}Property>"
        for name, words in zip(("Red", "Green", "Blue"), colors, strict=True)
    )
    return f'<ChipPropey xsi:type="{layout}">{lists}</ChipPropey>'


def zipped(xml, method=ZIP_DEFLATED, name="panel.xml"):
    with ZipFile(buffer := BytesIO(), "w") as archive:
        archive.writestr(ZipInfo(name), xml, method)
    return buffer.getvalue()


def records(chip=0, registers=b"", points=FOLDED):
    """The same panel, as Colorlight's records."""
    fields = bytearray(764)
    fields[0], fields[1], fields[0x20], fields[0x36] = 16, 4, 2, chip
    fields[0x1C:0x20], fields[0x2B:0x2F] = struct.pack("<f", 2.8), [3, 2, 1, 0]
    fields[0xC0:0xC4] = struct.pack("<HH", 48, 16)
    wiring = struct.pack("<H", 64) + b"".join(
        struct.pack("<BH", y % 2, points.index((x, y - y % 2))) for y in range(4) for x in range(16)
    )
    payloads = {0x01: fields, 0x03: wiring, 0x84: registers, 0x8D: bytes(8)}
    return b"".join(struct.pack("<HBB", len(p) + 4, 10, n) + p for n, p in payloads.items())


def colorlight(body, compressed=False, size=None):
    if compressed:
        packed = zlib.compress(body)
        header = bytes.fromhex("202019be74234345b1c793039b83aeab")
        return header + struct.pack("<4I", 4, len(packed), size or len(body), 0) + packed
    data = bytes.fromhex("cb3a3f2152073d45a8d608435f7a6cd504000000") + body
    return data + struct.pack("<I", zlib.crc32(data, 0xFFFFFFFF) ^ 0xFFFFFFFF)
