"""One report of how tanks did and which probes to pull, whether from a recording or from the history."""
