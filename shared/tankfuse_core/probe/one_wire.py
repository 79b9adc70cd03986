"""The two values by which a 1-Wire probe reports trouble, though both could be temperatures."""

UNPLUGGED, JUST_POWERED = -127.0, 85.0
NEAR = 2.0  # °C from the last reading, or twice the last move if that is more


class OneWireScreen:
    def __init__(self) -> None:
        self._last, self._move = 1e9, 0.0

    def believes(self, celsius: float) -> bool:
        """Whether a reading is a temperature. An error value is one only if the probe's own course has led to it."""
        move = abs(celsius - self._last)
        if celsius in (UNPLUGGED, JUST_POWERED) and move > max(NEAR, 2.0 * self._move):
            return False
        self._last, self._move = celsius, move if move < 5.0 * NEAR else 0.0
        return True
