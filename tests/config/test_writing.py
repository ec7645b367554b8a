import tomllib

from hypothesis import given, settings
from hypothesis import strategies as st

from rxcard.config.reading.toml import parse_toml
from rxcard.config.writing import TomlWriter

TEXT = st.text(max_size=20) | st.sampled_from(['"\nboard = "x', "\r[a]", "\\", "\x7f\x1b\u2028"])
VALUES = st.recursive(
    TEXT | st.booleans() | st.integers(-(2**40), 2**40) | st.floats(allow_nan=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=5,
)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(TEXT, TEXT, VALUES, TEXT)
def test_whatever_is_written_reads_back_as_itself_and_nothing_more(table, key, value, note):
    writer = TomlWriter().comment(note * 9).table(table, note=note).set(key, value, note * 9)
    writer.set(key, value, note, enabled=False)
    assert parse_toml(writer.text()) == {table: {key: value}}


def test_registers_are_hexadecimal_with_one_value_where_the_colors_agree(tmp_path):
    writer = TomlWriter().table("panel", "registers").registers({2: [7] * 3, 11: [1, 2, 0x470]})
    writer.save(tmp_path / "wall.toml")
    text = (tmp_path / "wall.toml").read_text()
    assert text == "[panel.registers]\n0x02 = 0x07\n0x0b = [0x01, 0x02, 0x0470]\n"


def test_a_file_name_that_is_not_utf8_is_still_written():
    text = TomlWriter().set("name", "a\udcff", "a\udcff").text()
    assert tomllib.loads(text.encode().decode()) == {"name": "a\ufffd"}
