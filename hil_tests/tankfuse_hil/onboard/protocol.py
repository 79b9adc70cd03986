"""What a bench board and the bench say to each other, over a pair of pipes."""

# board to bench: one of the three below, how many wake-ups it has taken, and a number
REPORT = "<BIQ"
WAITING = 0  # until this time in ms
AT_PROMPT = 1  # with so many ms left on the watchdog, or 0 if none is armed
RESETTING = 2  # for this cause

# bench to board: the time in ms; then for each converter its probe's ohms, and its wiring as an index into WIRING
WAKE, TERMINALS = "<Q", "dB"
WIRING = ("sound", "open", "shorted", "unplugged", "miso high", "miso low", "grounded", "over-voltage")

# Between a board's station and the access point, over UDP: a kind, the time in ms, an address and a port; then a tail
AIR, AIR_BYTES = "<BQ4sH", 15
DATA = 0  # the tail is a datagram, to or from that address
JOIN = 1  # the tail is whether power saving is on, the network's name, a NUL and the password
LEAVE = 2  # from either side
JOINED = 3
BIND = 4  # the board listens at that address
UNANSWERED = 5  # nobody has that address

POWER_ON = 1
HARD_RESET = 2
WATCHDOG_RESET = 3
