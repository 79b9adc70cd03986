"""The outbox and the history, on disk."""
