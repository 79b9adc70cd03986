"""From figures to alarms."""
