"""Plain Verilog identifiers: for the user's module, and for everything inside it."""

import re
from collections import defaultdict
from collections.abc import Iterable

from rxcard.boards.verilog.circuit import Bit, Bits, Label, resolved
from rxcard.config.errors import InputError
from rxcard.config.section import quote

LONGEST_MODULE_NAME = 64

_KEYWORDS = """
    always and assign automatic begin buf bufif0 bufif1 case casex casez cell cmos config deassign
    default defparam design disable edge else end endcase endconfig endfunction endgenerate
    endmodule endprimitive endspecify endtable endtask event for force forever fork function
    generate genvar highz0 highz1 if ifnone incdir include initial inout input instance integer join
    large liblist library localparam macromodule medium module nand negedge nmos nor noshowcancelled
    not notif0 notif1 or output parameter pmos posedge primitive pull0 pull1 pulldown pullup
    pulsestyle_ondetect pulsestyle_onevent rcmos real realtime reg release repeat rnmos rpmos rtran
    rtranif0 rtranif1 scalared showcancelled signed small specify specparam strong0 strong1 supply0
    supply1 table task time tran tranif0 tranif1 tri tri0 tri1 triand trior trireg unsigned use
    uwire vectored wait wand weak0 weak1 while wire wor xnor xor

    accept_on alias always_comb always_ff always_latch assert assume before bind bins binsof bit
    break byte chandle checker class clocking const constraint context continue cover covergroup
    coverpoint cross dist do endchecker endclass endclocking endgroup endinterface endpackage
    endprogram endproperty endsequence enum eventually expect export extends extern final
    first_match foreach forkjoin global iff ignore_bins illegal_bins implements implies import
    inside int interconnect interface intersect join_any join_none let local logic longint matches
    modport nettype new nexttime null package packed priority program property protected pure rand
    randc randcase randsequence ref reject_on restrict return s_always s_eventually s_nexttime
    s_until s_until_with sequence shortint shortreal soft solve static string strong struct super
    sync_accept_on sync_reject_on tagged this throughout timeprecision timeunit type typedef union
    unique unique0 until until_with untyped var virtual void wait_order weak wildcard with within

    bool mailbox process semaphore std wone wreal
"""
KEYWORDS = frozenset(_KEYWORDS.split())
"""Verilog's, SystemVerilog's, as which many tools read any file, and a few of simulators' own."""


def check_module_name(name: str, ports: Iterable[str]) -> None:
    remedy = "Use letters, digits and underscores, with no digit first, as in led_wall."
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        cause = "is not a plain Verilog identifier"
    elif len(name) > LONGEST_MODULE_NAME:
        cause, remedy = "is too long", f"Use at most {LONGEST_MODULE_NAME} characters."
    elif name in KEYWORDS:
        cause, remedy = "is a keyword of Verilog or SystemVerilog", f"Try {name}_card."
    elif name in ports:
        cause, remedy = "is the name of one of the module's ports", f"Try {name}_card."
    else:
        return
    raise InputError(f"{quote(name)} {cause}", remedy=remedy, key="--module")


def plain(name: str) -> str:
    """One of Amaranth's names as an identifier, without the number that made it unique there."""
    name = re.sub(r"\W+", "_", re.sub(r"\$\d+$", "", name), flags=re.ASCII).strip("_")
    return name if name[:1].isalpha() else f"n{name}"


class Namespace:
    """Hands out identifiers, each once."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {*KEYWORDS, *taken}
        self._counts: dict[str, int] = {}

    def take(self, wanted: str) -> str:
        name = wanted
        while name in self._taken:
            self._counts[wanted] = self._counts.get(wanted, 0) + 1
            name = f"{wanted}_{self._counts[wanted]}"
        self._taken.add(name)
        return name


class Labels:
    """What the source calls the vectors of one module."""

    def __init__(self, labels: Iterable[Label]) -> None:
        self._places: dict[Bit, list[tuple[Label, int]]] = defaultdict(list)
        self.states: dict[Bits, dict[int, str]] = {}
        for label in labels:
            label = label._replace(bits=resolved(label.bits))
            for place, bit in enumerate(label.bits):
                self._places[bit].append((label, place))
            if label.states:
                self.states.setdefault(label.bits, label.states)

    def name_of(self, bits: Bits, preferred: str | None = None) -> str | None:
        """The narrowest signal that holds these bits, with their place in it if it is wider."""
        holders = [
            (label, place)
            for label, place in self._places.get(bits[0], ())
            if label.bits[place : place + len(bits)] == bits
        ]
        if not holders:
            return None
        stem = plain(preferred or "")
        label, place = min(holders, key=lambda h: (len(h[0].bits), not h[0].name.startswith(stem)))
        name, others = plain(label.name), label.bits[:place] + label.bits[place + len(bits) :]
        if all(bit == 0 for bit in others) and not place:
            return name
        return f"{name}_{place}" if len(bits) == 1 else f"{name}_{place + len(bits) - 1}_{place}"
