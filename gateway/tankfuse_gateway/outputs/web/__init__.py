"""The read-only dashboard, /metrics and /healthz."""
