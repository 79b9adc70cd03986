"""Building, flashing and updating the boards' firmware, and talking to boards and their radios."""
