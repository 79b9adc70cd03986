"""The Linux gateway and the `tankfuse` command. Internal: see docs/architecture.md."""
