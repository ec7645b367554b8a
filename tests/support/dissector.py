"""Wireshark's account of the frames that a card sent."""

import subprocess

from scapy.utils import RawPcapWriter

from support.outside import program


def tshark(frames, folder, display_filter, *fields):
    with RawPcapWriter(str(folder / "sent.pcap"), linktype=1) as capture:
        for frame in frames:
            capture.write(frame)
    command = [program("tshark"), "-n", "-r", "sent.pcap", "-o", "ip.check_checksum:TRUE"]
    command += ["-Y", display_filter, "-T", "fields", *(f"-e{field}" for field in fields)]
    lines = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    return [dict(zip(fields, line.split("\t"), strict=True)) for line in lines.splitlines()]
