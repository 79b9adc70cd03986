"""Estimation and wire formats, the same files on MicroPython and CPython. No I/O, no clock, no numpy.

Nothing is imported here, so that a board pays only for the modules it uses. Estimators are
handed the seconds since their last call, never an absolute time, which 32-bit floats cannot hold.
"""
