"""Simulated silicon that runs inside each bench board's interpreter, beneath the unchanged firmware."""
