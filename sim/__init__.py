"""Simulators, pin traces, and the models that turn a trace into light."""
