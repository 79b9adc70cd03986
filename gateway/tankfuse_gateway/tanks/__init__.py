"""Each tank in the running gateway: its readings go to `fusion/`, and its figures to the journal and the alarms."""
