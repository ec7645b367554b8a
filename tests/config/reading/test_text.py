import pytest

from rxcard.config.errors import InputError
from rxcard.config.reading.text import read_text

TEXT = "# Café, 5 € and 2 µs\nwidth = 64\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_endings(tmp_path, encoding, ending):
    path = tmp_path / "mur d'été.toml"
    path.write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(path, 1000) == TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (None, "no such file"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\x01", "not a text file"),
        (b"PK\x03\x04" + b"x" * 50, "not a text file"),
        (bytes(64), "not a text file"),
        (b"x" * 101, "larger than the limit of 100 bytes"),
    ],
)
def test_refusals_name_the_file(tmp_path, data, message):
    path = tmp_path / "wall.toml"
    if data:
        path.write_bytes(data)
    with pytest.raises(InputError, match=message) as caught:
        read_text(path, 100)
    assert caught.value.file == path


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, 100)


def test_an_overlong_name_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        read_text(tmp_path / ("x" * 5000), 100)
