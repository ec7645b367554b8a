"""`rxcard list`."""

from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument

from rxcard.cli.options import AsJson
from rxcard.cli.terminal import print_json, print_table
from rxcard.config.errors import InputError

Entry = dict[str, Any]


def _entry(name: str, description: str, evidence: str, also: tuple[str, ...] = ()) -> Entry:
    return {"name": name, "description": description, "evidence": evidence, "also": list(also)}


def _chips() -> list[Entry]:
    from rxcard.config.chips.catalog import list_chips

    return [_entry(c.name, c.description, c.evidence, c.markings) for c in list_chips()]


def _row_drivers() -> list[Entry]:
    from rxcard.config.rows import SCHEMES

    return [_entry(s.name, s.description, s.evidence, s.markings) for s in SCHEMES]


def _wirings() -> list[Entry]:
    from rxcard.config.layout.presets import list_wirings

    return [_entry(w.name, w.about, w.evidence, w.aliases) for w in list_wirings()]


def _boards() -> list[Entry]:
    from rxcard.boards.catalog import list_boards

    return [_entry(b.name, b.description, b.evidence) for b in list_boards()]


_KINDS: dict[str, Callable[[], list[Entry]]] = {
    "chips": _chips,
    "row_drivers": _row_drivers,
    "wirings": _wirings,
    "boards": _boards,
}


def list_(
    what: Annotated[
        str | None,
        Argument(
            help="chips, row-drivers, wirings, boards, registers or parameters; "
            "or a chip's marking."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List chips, row drivers, wirings and boards with their evidence, or look up a marking."""
    from rxcard.config.section import fold

    wanted = fold(what or "").removesuffix("s")
    kinds = [kind for kind in _KINDS if wanted in ("", fold(kind)[:-1], kind.partition("_")[0])]
    if wanted == "register":
        _show_registers(as_json)
    elif wanted == "parameter":
        _show_parameters(as_json)
    elif not kinds:
        _show_part(what or "", as_json)
    elif as_json:
        print_json({kind: _KINDS[kind]() for kind in kinds})
    else:
        for kind in kinds:
            rows = [
                (entry["name"], entry["description"], ", ".join(entry["also"]), entry["evidence"])
                for entry in _KINDS[kind]()
            ]
            print_table(rows, ("Name", "What", "Also", "Evidence"), kind.replace("_", " ").title())
            print()
        print("Nothing here has been tried on a physical panel or board.")


def _show_registers(as_json: bool) -> None:
    """The registers that a running card answers for."""
    from rxcard.planner.register_map import CardRegister

    if as_json:
        entries = [
            {"item": int(r), "name": r.key, "kind": r.kind.value, "description": r.about}
            for r in CardRegister
        ]
        print_json({"registers": entries})
    else:
        rows = [(f"0x{r:02X}", r.key, r.kind.value, r.about) for r in CardRegister]
        print_table(rows, ("Item", "Name", "Kind", "Value"), "Registers")


def _show_parameters(as_json: bool) -> None:
    """All that a configuration gives a universal card. Their sizes are that card's capacity."""
    from rxcard.planner.universal.configuration import Configuration

    entries = [
        {
            "item": item,
            "name": name,
            "bits": size.bits,
            "signed": size.signed,
            "rows": size.depth,
            "columns": {column: bits for column, bits in size.columns.items() if column and bits},
            "blank": None if size.depth else blank,
            "description": size.about,
        }
        for item, (name, size, blank) in enumerate(Configuration().items())
    ]
    if as_json:
        print_json({"parameters": entries})
    else:
        keys = ("item", "name", "rows", "bits", "description")
        rows = [
            ["" if entry[key] is None else str(entry[key]) for key in keys] for entry in entries
        ]
        print_table(rows, ("Item", "Name", "Rows", "Bits", "What"), "Parameters")


def _show_part(marking: str, as_json: bool) -> None:
    from rxcard.config.chips.catalog import find_part

    try:
        part = find_part(marking)
    except InputError as error:
        error.remedy += " `rxcard list` also takes chips, row-drivers, wirings or boards."
        raise
    if as_json:
        print_json(part._asdict())
    else:
        print(part.description)
