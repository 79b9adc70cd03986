"""Instruments on Modbus lines."""
