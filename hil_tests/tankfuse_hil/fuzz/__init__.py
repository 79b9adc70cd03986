"""Fuzzing of the parsers that we wrote. `targets.py` has the table."""
