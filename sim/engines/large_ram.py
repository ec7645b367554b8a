"""A memory of millions of words, for the compiled engine alone."""

from amaranth import ClockSignal, Instance, Module, Signal, Value

KIND = "large_ram"


def large_ram(m: Module, domain: str, address: Value, written: Value, writing: Value) -> Signal:
    """The word at `address` as it was before the last edge. It starts as zeros.

    Amaranth's own memory would spell out an initial value for every word.
    """
    found = Signal(len(written))
    m.submodules += Instance(
        KIND,
        i_clock=ClockSignal(domain),
        i_address=address,
        i_written=written,
        i_writing=writing,
        o_found=found,
    )
    return found
