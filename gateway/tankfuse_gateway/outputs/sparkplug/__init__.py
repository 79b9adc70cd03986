"""Sparkplug B 3.0. The site is an edge node, and each tank a device."""
