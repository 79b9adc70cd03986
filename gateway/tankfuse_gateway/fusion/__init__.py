"""Timed readings in, figures out, for the gateway and for replay alike. It has no I/O, clock, journal or alarms."""
