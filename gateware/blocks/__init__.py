"""The five blocks. Each works alone, in any Amaranth design."""
