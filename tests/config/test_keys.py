"""The owner's key: made once, kept private, read however it was saved, and never quoted."""

import traceback
from concurrent.futures import ThreadPoolExecutor

import pytest

from rxcard.config.errors import InputError
from rxcard.config.keys import default_key_file, owner_key
from support.outside import ROOT

FROZEN = ROOT / "tests/formats/universal/key.toml"
TEXT = FROZEN.read_text("utf-8")
DIGITS = "00112233445566778899aabbccddeeff"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("RXCARD_CONFIG", str(tmp_path / "new" / "rxcard"))
    return tmp_path / "new" / "rxcard"


def test_the_frozen_sample():
    assert owner_key(FROZEN).hex() == DIGITS


def test_the_key_is_made_at_first_use_for_its_owner_alone(folder, monkeypatch):
    warnings = []
    key = owner_key(None, warnings.append)
    assert (len(key), owner_key(None), warnings) == (16, key, [])
    assert default_key_file().read_text("utf-8") == TEXT.replace(DIGITS, key.hex())
    assert [path.stat().st_mode & 0o777 for path in (folder, default_key_file())] == [0o700, 0o600]
    monkeypatch.setenv("RXCARD_CONFIG", str(folder / "another"))
    assert owner_key(None) != key


def test_runs_that_start_together_get_one_key():
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(owner_key, [None] * 8)) == {owner_key(None)}


def test_a_named_file_is_never_made(tmp_path, folder):
    with pytest.raises(InputError, match="no such file"):
        owner_key(tmp_path / "key.toml")
    assert list(tmp_path.iterdir()) == []


def test_a_damaged_key_is_never_replaced(folder):
    folder.mkdir(parents=True)
    default_key_file().write_text("")
    with pytest.raises(InputError, match="not a key file"):
        owner_key(None)
    assert default_key_file().read_text() == ""


def test_a_folder_that_cannot_be_made(folder):
    folder.parent.write_text("")
    with pytest.raises(InputError, match="RXCARD_CONFIG"):
        owner_key(None)


def test_loose_rights_are_pointed_out():
    key, warnings = owner_key(None), []
    default_key_file().chmod(0o640)
    assert owner_key(None, warnings.append) == key
    assert len(warnings) == 1 and "chmod 600" in warnings[0]


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.replace("\n", " \r\n").encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.upper().replace(" = ", "\xa0=\xa0").encode(),
        TEXT.replace("4455", " 44:55-").encode(),
        f"{DIGITS}\n".encode(),
    ],
)
def test_however_it_was_saved(tmp_path, saved):
    (tmp_path / "key").write_bytes(saved)
    assert owner_key(tmp_path / "key").hex() == DIGITS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace('"', ""), "not a key file"),
        (TEXT.replace("ff", "f"), "not a key file"),
        (TEXT + TEXT, "not a key file"),
        (f"{DIGITS} = 1", "not a key file"),
        (TEXT.replace("format = 1", "format = 2"), "upgrade"),
        (f'format = "{DIGITS}"', "format 1"),
        ("0" * 32, "only zeros"),
    ],
)
def test_a_refusal_does_not_quote_the_key(tmp_path, text, cause):
    (tmp_path / "key").write_text(text)
    with pytest.raises(InputError, match=cause) as refusal:
        owner_key(tmp_path / "key")
    assert DIGITS[4:12] not in "".join(traceback.format_exception(refusal.value))
