"""Reads a recording, however its logger wrote it: table -> header -> series -> those that are probes -> rows."""

from tankfuse_host.files.trace.reader import Trace, TraceRow, Values

__all__ = ["Trace", "TraceRow", "Values"]
