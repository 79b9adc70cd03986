"""A recording's story, as one self-contained page."""
