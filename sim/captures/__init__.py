"""Readers of logic-analyser captures."""
