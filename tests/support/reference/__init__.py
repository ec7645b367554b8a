"""Drivers written from the datasheets, whose pin traces test the models."""
