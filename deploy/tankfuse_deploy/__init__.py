"""Flashing, radio set-up, calibration and installation. Internal: see docs/architecture.md."""
