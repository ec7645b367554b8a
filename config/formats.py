"""The format version that a file may state."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from rxcard.config.errors import InputError
from rxcard.config.section import fold, quote


def _version(value: Any) -> Any:
    is_spelt = isinstance(value, str) and re.fullmatch(r"\s*\d{1,9}(\.\d{1,9})?\s*", value)
    return float(value) if is_spelt else value


FirstFormat = Annotated[Literal[1], BeforeValidator(_version)]


def refuse_newer_format(tables: object, newest: int, file: Path | None = None) -> None:
    """To be called ahead of all other checks, to which new keys would look like misspellings."""
    for key, value in tables.items() if isinstance(tables, Mapping) else ():
        if (
            fold(key) == "format"
            and type(_version(value)) in (int, float)
            and _version(value) > newest
        ):
            raise InputError(
                f"the file has format {quote(value)}, and this rxcard reads up to {newest}",
                remedy="Upgrade rxcard.",
                key="format",
                file=file,
            )
