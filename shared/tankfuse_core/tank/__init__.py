"""One tank: what is learnt of each probe, the verdicts, the fused figure and its guard."""
