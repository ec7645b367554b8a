"""`rxcard flash` of a universal card, which writes the whole flash."""

import pytest

from rxcard import api
from rxcard.boards.flash.backups import FlashHistory
from rxcard.boards.flash.programmer import FlashReading, MismatchError, Programmer
from rxcard.boards.records import split_stamp
from rxcard.config.keys import default_key_file, owner_key
from rxcard.planner.capacity import FlashMap
from rxcard.planner.universal.sources import packed_image
from support.boards.flash_bench import card_on_bench
from support.command import rxcard
from support.managed.card import KEY, StartUp
from support.managed.gateware import FPGA, bitstream
from support.managed.walls import KEY_FILE, universal_wall

PLACES = FlashMap(2 << 20)


@pytest.fixture
def wall(tmp_path):
    return universal_wall(tmp_path / "wall.toml")


@pytest.fixture
def persist(wall):
    (path := wall.with_name("card.bit")).write_bytes(bitstream("ours", api.plan(wall)))
    return "flash", wall, "--persist", "--bitstream", path


class CountingCard:
    """In the programmer's place, which is slow over a flash of this size.

    Each job ends by starting the FPGA, and a card with a key then counts that in its flash.
    """

    def __init__(self):
        self.memory, self.starts = bytearray(b"\xff" * PLACES.size), 0
        self.bad_reads, self.bad_verifies = set(), False

    def read(self, size, step, address=0):
        data = self.memory[address:][:size]
        data[len(data) // 3] ^= step in self.bad_reads
        data[-1] ^= 2 * (step in self.bad_reads)
        self._start()
        return FlashReading(bytes(data), PLACES.size, starts=True)

    def write(self, data, name, *, unprotect):
        self.memory[: len(data)] = data
        self._start()
        if self.bad_verifies:
            raise MismatchError(0)
        return True

    def _start(self):
        self.starts += 1
        if KEY in self.memory:
            self.memory[PLACES.boot_count + 100] = self.starts


@pytest.fixture
def card(tmp_path, monkeypatch):
    card = CountingCard()
    monkeypatch.setenv("RXCARD_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("RXCARD_CONFIG", str(tmp_path / "configuration"))
    monkeypatch.setattr("rxcard.boards.flash.jobs.find_program", lambda: None)
    monkeypatch.setattr(Programmer, "check_fpga", lambda _: None)
    monkeypatch.setattr(Programmer, "read", staticmethod(card.read))
    monkeypatch.setattr(Programmer, "write", staticmethod(card.write))
    return card


def test_the_card_starts_with_its_wall_and_the_key_that_was_made_for_it(card, wall, persist):
    assert rxcard(*persist, "--dry-run").status == 0
    assert not default_key_file().exists() and not card.starts
    done, start = rxcard(*persist), StartUp(bytes(card.memory))
    assert (done.status, start.is_golden) == (0, False)
    assert (start.key, start.image) == (owner_key(), packed_image(api.plan(wall)))
    assert start.key.hex() not in done.out + done.err
    card.memory[:4096] = bytes(4096)
    assert StartUp(bytes(card.memory)).bitstream == start.bitstream


def test_a_bad_key_file_is_refused_before_the_board_is_touched(card, wall, persist):
    assert "is not a key file" in rxcard(*persist, "--key-file", wall).err
    assert "Add --persist" in rxcard("flash", wall, "--key-file", KEY_FILE).err
    assert not card.starts


@pytest.mark.parametrize("bad_reads", [[], ["Reading the flash"]])
def test_a_card_that_counts_its_starts_is_backed_up_and_flashed_again(card, persist, bad_reads):
    card.bad_verifies = True
    assert rxcard(*persist, "--key-file", KEY_FILE).status == 0
    card.memory[5000] ^= 1  # As by `rxcard update`.
    card.bad_reads, before = bad_reads, bytes(card.memory)
    backup = rxcard(*persist, "--key-file", KEY_FILE, "--json").json["backup"]
    with open(backup["path"], "rb") as file:
        kept = file.read()
    assert kept[: PLACES.boot_count] == before[: PLACES.boot_count]
    assert kept[PLACES.golden :] == before[PLACES.golden :]
    assert backup["contents"] == "rewritten"
    assert len(FlashHistory(api.board_of(persist[1])).originals) == 1


@pytest.mark.slow
def test_the_real_programmer_writes_the_whole_image(wall, persist, tmp_path, monkeypatch):
    with card_on_bench(tmp_path, monkeypatch, PLACES.size) as bench:
        bench.fpga.sound.append(split_stamp(persist[-1].read_bytes())[1])
        done = rxcard(*persist, "--key-file", KEY_FILE, "--no-backup", "--xvc", bench.xvc)
    assert done.status == 0, done.err
    start = StartUp(bytes(bench.flash.memory))
    assert (start.key, start.image) == (KEY, packed_image(api.plan(wall)))
    assert start.bitstream == FPGA.boot(persist[-1].read_bytes()).image.stream
