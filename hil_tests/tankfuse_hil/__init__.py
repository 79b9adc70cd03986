"""Replay, the virtual bench, the real rig and the studies. Internal: see docs/architecture.md."""
