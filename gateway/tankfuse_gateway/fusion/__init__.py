"""From samples to figures."""
