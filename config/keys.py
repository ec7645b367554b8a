"""The owner's key, without which a universal card takes no order.

No message here quotes the file, since any part of it may be the key.
"""

import os
import re
import secrets
from pathlib import Path

from platformdirs import user_config_path

from rxcard.config.errors import InputError
from rxcard.config.files import alone_in, whole_file
from rxcard.config.progress import Progress, silent
from rxcard.config.reading.text import read_text
from rxcard.config.reading.toml import parse_toml
from rxcard.config.section import fold

FORMAT = 1
_DIGITS = 32
_LIMIT_BYTES = 1 << 16
_TEMPLATE = """\
# The key of your rxcard cards. Keep it secret, and keep a copy:
# without it, a card can be changed only over JTAG.
format = {format}
key = "{digits}"
"""


def default_key_file() -> Path:
    """In the user's configuration folder. RXCARD_CONFIG moves that."""
    folder = os.environ.get("RXCARD_CONFIG") or user_config_path("rxcard", appauthor=False)
    return Path(folder) / "key.toml"


def owner_key(file: Path | None = None, warn: Progress = silent) -> bytes:
    """The key in `file`, or else the user's own, which is made at first use."""
    if file is None:
        file = default_key_file()
        if not os.path.lexists(file):
            _make_key(file)
    key = _parse_key(read_text(file, _LIMIT_BYTES), file)
    if os.name == "posix" and file.is_file() and file.stat().st_mode & 0o077:
        warn(f"Other users have access to the key in {file}. Run `chmod 600` on it.")
    return key


def _make_key(file: Path) -> None:
    """Of several runs that find no key, the first makes it and all use that one."""
    try:
        file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with alone_in(file.parent, "rxcard", silent):
            if not os.path.lexists(file):
                with whole_file(file) as partial:
                    _write_privately(partial, secrets.token_hex(_DIGITS // 2))
    except OSError as error:
        raise InputError(
            f"cannot be made: {error.strerror or error}",
            remedy="Set RXCARD_CONFIG to a folder that can be written, or give --key-file.",
            file=file,
        ) from error


def _write_privately(path: Path, digits: str) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    with open(descriptor, "w", encoding="utf-8") as file:
        file.write(_TEMPLATE.format(format=FORMAT, digits=digits))
        file.flush()
        os.fsync(descriptor)  # A card is about to depend on it.


def _parse_key(text: str, file: Path) -> bytes:
    """The file as rxcard writes it, or the digits alone, as a password manager keeps them."""
    key = _from_digits(text) or _from_digits(_key_entry(text, file))
    if key is None:
        remedy = f'It must have the line key = "...", with {_DIGITS} hexadecimal digits.'
        raise InputError("is not a key file", remedy=remedy, file=file)
    if not any(key):
        remedy = "Use random digits."
        raise InputError("has only zeros, which stand for no key", remedy=remedy, file=file)
    return key


def _key_entry(text: str, file: Path) -> object:
    try:
        entries = {fold(name): value for name, value in parse_toml(text).items()}
    except InputError:
        return None
    if entries.get("format", FORMAT) not in (FORMAT, str(FORMAT)):
        cause = f"is not a key file of format {FORMAT}"
        raise InputError(cause, remedy="If a later rxcard wrote it, upgrade this one.", file=file)
    return entries.get("key")


def _from_digits(text: object) -> bytes | None:
    digits = re.sub(r"[\s:-]", "", text) if isinstance(text, str) else ""
    return bytes.fromhex(digits) if re.fullmatch(f"[0-9a-fA-F]{{{_DIGITS}}}", digits) else None
