"""Where samples come from. Each source is a `Part`, listed in service.py."""
