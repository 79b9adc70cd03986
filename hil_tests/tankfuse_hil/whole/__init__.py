"""The whole-gateway test: a drawn site, drawn events, and invariants on every output. Needs the dev extra."""
