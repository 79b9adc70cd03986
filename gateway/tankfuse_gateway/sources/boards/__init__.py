"""Heads and nodes, by radio or wire."""
