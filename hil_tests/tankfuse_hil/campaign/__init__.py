"""A seeded campaign of plant faults against the real gateway, store and broker, on a simulated clock."""
