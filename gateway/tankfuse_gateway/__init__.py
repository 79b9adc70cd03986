"""The Linux gateway's service. Internal: see docs/architecture.md."""
