"""The model of a tank whose probes have places. docs/methods.md gives its equations."""
