"""The virtual bench: real interpreters, ptys and servers around simulated silicon."""
