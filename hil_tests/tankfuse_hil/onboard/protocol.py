"""What a bench board and the bench say to each other, over a pair of pipes."""

# board to bench: one of the three below, how many wake-ups it has taken, and a time in ms or a reset cause
REPORT = "<BIQ"
WAITING = 0
AT_PROMPT = 1
RESETTING = 2

# bench to board: the time in ms, the probe's ohms, and its wiring as an index into WIRING
WAKE = "<QdB"
WIRING = ("sound", "open", "shorted", "unplugged", "miso high", "miso low", "grounded", "over-voltage")

POWER_ON = 1
HARD_RESET = 2
WATCHDOG_RESET = 3
