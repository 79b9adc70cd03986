"""Node and head programs for the ESP32, in MicroPython. Internal: see docs/architecture.md."""
