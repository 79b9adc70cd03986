"""Replay, its report, and the papers' methods."""
