"""Plays a trace through the firmware, on the bench or on real boards."""
