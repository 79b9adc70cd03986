"""What the gateway adds: analysers beside the probes, and the tanks together."""
