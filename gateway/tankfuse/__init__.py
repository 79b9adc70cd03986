"""The true temperature of a tank, how sure that figure is, and which probe is lying.

These four names are the whole public interface. docs/python.md describes them.
"""

from tankfuse._inputs import InputError, Place
from tankfuse._recording import replay
from tankfuse._tank import Tank

__all__ = ["InputError", "Place", "Tank", "replay"]
