from dataclasses import replace

import numpy as np
import pytest

from rxcard.sim.models.flash import PARTS, FlashModel, FlashState

BYTE_PS, US, S = 400_000, 10**6, 10**12
K, M = 1 << 10, 1 << 20


class Host:
    def __init__(self, state="W25Q16JV", **options):
        self.first = FlashState.erased(PARTS[state]) if isinstance(state, str) else state
        self.model, self.now_ps = FlashModel(self.first, **options), 0

    def send(self, command, read=0, stray=0, gap_ps=US):
        sent = bytes.fromhex(command) + bytes(read)
        self.model.select(self.now_ps)
        answer = self.model.exchange(self.now_ps + BYTE_PS * np.arange(1, len(sent) + 1), sent)
        self.now_ps += BYTE_PS * (len(sent) + 1)
        self.model.deselect(self.now_ps, stray)
        self.now_ps += gap_ps
        return answer[len(sent) - read :].hex()

    def write(self, command):
        self.send("06")
        self.send(command, gap_ps=100 * S)

    def rules(self):
        return [found.rule for found in self.model.violations.report()]


def zeros(name="W25Q16JV", status=0):
    part = PARTS[name]
    return FlashState(part, bytes(part.size_bytes), bytes(part.unique_id_bytes), status)


@pytest.mark.parametrize(
    ("name", "jedec", "id_bytes"),
    [
        ("W25Q16JV", "ef4015", 8),
        ("W25Q32JV", "ef4016", 8),
        ("W25Q64JV", "ef4017", 8),
        ("GD25Q16C", "c84015", 16),
        ("GD25Q32", "c84016", 16),
    ],
)
def test_identity(name, jedec, id_bytes):
    host = Host(name)
    assert host.send("9f", 3) == jedec
    assert host.send("ab 000000", 1) == f"{int(jedec[4:], 16) - 1:x}"
    assert host.send("4b 00000000", id_bytes) == host.first.unique_id.hex()
    assert host.rules() == []
    host.send("4b 00000000", id_bytes + 1)
    assert host.rules() == ["past-id"]


def test_a_program_only_clears_bits_and_wraps_in_its_page():
    host = Host()
    host.write("02 2000fe f00f")
    assert (host.send("03 0000fd", 4), host.rules()) == ("fff00fff", [])
    host.write("02 0000ff 3c55")
    assert host.send("03 0000ff", 2) + host.send("0b 1fffff 00", 2) == "0cff" + "ff55"
    host.write("02 000100 00" + "11" * 256)
    assert host.send("03 000100", 257) == "11" * 256 + "ff"
    assert host.rules() == ["page-wrap", "not-erased"]


@pytest.mark.parametrize(
    ("command", "first", "size", "typical_s", "worst_s"),
    [
        ("20 01f123", 0x1F000, 4 * K, 0.045, 0.4),
        ("52 01f123", 0x18000, 32 * K, 0.12, 1.6),
        ("d8 21f123", 0x10000, 64 * K, 0.15, 2),
        ("c7", 0, 2 * M, 5, 25),
        ("60", 0, 2 * M, 5, 25),
    ],
)
def test_an_erase_has_its_span_and_its_time(command, first, size, typical_s, worst_s):
    for worst, seconds in [(False, typical_s), (True, worst_s)]:
        host = Host(zeros(), busy_s=PARTS["W25Q16JV"].busy_times(worst=worst))
        host.send("06")
        host.send(command, gap_ps=round(seconds * S) - US)
        assert host.send("05", 4) == "03030000"
        assert host.model.state() == host.first.holding({first: b"\xff" * size})
        assert host.rules() == []


@pytest.mark.parametrize(
    ("name", "status", "first", "end"),
    [
        ("W25Q16JV", 0x04, 2 * M - 64 * K, 2 * M),
        ("GD25Q16C", 0x14, M, 2 * M),
        ("GD25Q16C", 0x18, 0, 2 * M),
        ("W25Q32JV", 0x18, 2 * M, 4 * M),
        ("W25Q32JV", 0x38, 0, 2 * M),
        ("W25Q32JV", 0x1C, 0, 4 * M),
        ("W25Q32JV", 0x44, 4 * M - 4 * K, 4 * M),
        ("GD25Q32", 0x74, 0, 32 * K),
        ("W25Q64JV", 0x04, 8 * M - 128 * K, 8 * M),
        ("W25Q64JV", 0x18, 4 * M, 8 * M),
        ("W25Q64JV", 0x4000, 0, 8 * M),
        ("W25Q64JV", 0x4024, 128 * K, 8 * M),
    ],
)
def test_a_protected_write_is_ignored_and_never_busy(name, status, first, end):
    host, size = Host(zeros(name, status)), PARTS[name].size_bytes
    for command in (f"20 {first:06x}", f"d8 {end - 1:06x}", f"02 {end - 1:06x} 00", "c7"):
        host.send("06")
        host.send(command)
        assert int(host.send("05", 1), 16) & 3 == 2
    assert (host.model.writes, host.rules()) == ([], ["protected"])
    outside = [address for address in (first - 1, end) if 0 <= address < size]
    for address in outside:
        host.write(f"20 {address:06x}")
    assert host.model.contents.count(0xFF) == 4 * K * len(outside)


def test_the_status_registers():
    for name, after_one_byte, after_31 in [("W25Q16JV", "42", "02"), ("GD25Q16C", "00", "00")]:
        host = Host(name)
        host.write("01 ff fe")
        assert host.send("05", 1) + host.send("35", 1) == "fc42"
        host.write("01 00")
        assert host.send("35", 1) == after_one_byte
        host.write("31 02")
        assert host.send("35", 1) == after_31
        host.write("01 04 01")
        host.write("01 00 00")
        assert (host.rules()[-1], host.model.state().status) == ("protected", 0x04)


@pytest.mark.parametrize(
    ("rule", "commands"),
    [
        ("not-enabled", ["02 000000 00"]),
        ("not-enabled", ["06", "04", "02 000000 00"]),
        ("busy", ["06", "20 001000", "06", "02 000000 00"]),
        ("asleep", ["06", "b9", "02 000000 00"]),
        ("asleep", ["06", "b9", "ab", "02 000000 00"]),
        ("command-length", ["06", "02 000000", "20 0000", "20 00000000", "01"]),
        ("unknown-command", ["06", "32 000000 00"]),
    ],
)
def test_a_misused_command_is_named_and_ignored(rule, commands):
    host = Host()
    for command in commands:
        host.send(command)
    assert (host.rules(), host.model.state()) == ([rule], host.first)


def test_cs_rises_on_a_byte_and_stays_high():
    host = Host(asleep=True)
    host.send("ab", gap_ps=3 * US)
    host.send("03 000000", 1, stray=3)
    host.send("06")
    host.send("02 000000 00", stray=1)
    assert (host.rules(), host.model.writes) == (["partial-byte"], [])
    host.send("02 000000 00", gap_ps=40_000)
    assert (host.send("05", 1), host.rules()) == ("03", ["partial-byte", "deselect-time"])


def test_a_cut_spoils_only_the_write_under_way():
    old = FlashState.erased(PARTS["W25Q16JV"]).holding({0: b"\x5a" * 3 * 4 * K})
    host = Host(old)
    host.write("20 001000")
    host.write("02 001100" + "0f" * 256)
    erase, program = host.model.writes
    erased = old.holding({4 * K: b"\xff" * 4 * K})
    assert host.model.cut(erase.start_ps - 1) == old
    assert host.model.cut(erase.end_ps) == erased
    assert host.model.cut(program.end_ps) == host.model.state() != erased
    for write, before, after in [(erase, old, erased), (program, erased, host.model.state())]:
        first, end = write.addresses.start, write.addresses.stop
        cuts = [host.model.cut(write.end_ps - 1, seed) for seed in range(24)]
        assert cuts[0] == host.model.cut(write.end_ps - 1, 0)
        looks = {cut.contents[first:end] for cut in cuts}
        assert len(looks) > 8 and looks > {before.contents[first:end], after.contents[first:end]}
        for cut in cuts[:8]:
            later = cut.later(1)
            assert later.contents != cut.contents
            assert later.holding({first: before.contents[first:end]}).contents == before.contents
    assert all(byte & 0x0F == 0x0F for look in looks for byte in look)


def test_weak_bits_last_until_they_are_programmed_or_erased():
    host = Host()
    host.write("02 000000" + "00" * 256)
    left = host.model.cut(host.model.writes[0].start_ps)
    for command, rules in [("02 000000" + "00" * 256, ["weak-page"]), ("20 000000", [])]:
        host = Host(left)
        assert len({host.model.cut(0, seed).contents[:256] for seed in range(3)}) == 3
        host.write(command)
        assert (host.model.state().weak, host.rules()) == ({}, rules)


def test_a_cut_status_write_leaves_each_bit_old_or_new():
    host = Host()
    host.write("01 0c")
    start_ps = host.model.writes[0].start_ps
    assert {host.model.cut(start_ps, seed).status for seed in range(20)} == {0, 4, 8, 12}


def test_a_state_must_suit_its_part():
    for wrong in ({"contents": b""}, {"unique_id": bytes(16)}, {"status": 1}):
        with pytest.raises(ValueError, match="the flash"):
            replace(zeros(), **wrong)
    with pytest.raises(ValueError, match="do not fit"):
        zeros().holding({2 * M - 1: b"ab"})
