"""Where figures go. Each output is a `Part`, listed in service.py."""
