"""Heads and nodes, by radio, wire or Wi-Fi."""
