"""What each of MQTT's reason codes means (MQTT 5.0, section 2.4). paho maps 3.1.1's CONNACK codes onto them.

A code is lasting if the same packet would be refused again until a person changes something. Any other is passing.
"""

from typing import NamedTuple

FIRST_REFUSAL = 0x80
OLD_PROTOCOL, BAD_CLIENT_ID, BAD_LOGIN, NOT_AUTHORIZED = 0x84, 0x85, 0x86, 0x87
TAKEN_OVER, TOO_LARGE, NO_RETAIN, NO_QOS = 0x8E, 0x95, 0x9A, 0x9B
PASSING, LASTING = False, True
LOGIN = "check mqtt.username and password_file, and the broker's ACL"
LIMITS = "raise the broker's limits, or empty its queues"


class Reason(NamedTuple):
    name: str
    lasting: bool
    advice: str = "see the broker's log"


REASONS = {
    0x80: Reason("Unspecified error", PASSING),
    0x81: Reason("Malformed packet", PASSING),  # the link may have damaged it
    0x82: Reason("Protocol error", PASSING),
    0x83: Reason("Implementation specific error", PASSING),
    OLD_PROTOCOL: Reason("Unsupported protocol version", LASTING, "check mqtt.protocol"),
    BAD_CLIENT_ID: Reason("Client identifier not valid", LASTING, "let it accept client ids that begin tankfuse"),
    BAD_LOGIN: Reason("Bad user name or password", LASTING, LOGIN),
    NOT_AUTHORIZED: Reason("Not authorized", LASTING, LOGIN),
    0x88: Reason("Server unavailable", PASSING),
    0x89: Reason("Server busy", PASSING),
    0x8A: Reason("Banned", LASTING),
    0x8B: Reason("Server shutting down", PASSING),
    0x8C: Reason("Bad authentication method", LASTING, LOGIN),
    0x8D: Reason("Keep alive timeout", PASSING, "check the network"),
    TAKEN_OVER: Reason("Session taken over", PASSING, "another gateway has the site name; rename one"),
    0x8F: Reason("Topic filter invalid", LASTING, "change that topic in the site file"),
    0x90: Reason("Topic name invalid", LASTING, "change that name in the site file"),
    0x91: Reason("Packet identifier in use", PASSING),
    0x92: Reason("Packet identifier not found", PASSING),
    0x93: Reason("Receive maximum exceeded", PASSING),
    0x94: Reason("Topic alias invalid", PASSING),  # none is ever sent
    TOO_LARGE: Reason("Packet too large", LASTING, "raise the broker's maximum packet size"),
    0x96: Reason("Message rate too high", PASSING, LIMITS),
    0x97: Reason("Quota exceeded", PASSING, LIMITS),
    0x98: Reason("Administrative action", PASSING),
    0x99: Reason("Payload format invalid", LASTING),
    # The next connection states these two limits, and the message then goes within them.
    NO_RETAIN: Reason("Retain not supported", PASSING, "allow retained messages on the broker"),
    NO_QOS: Reason("QoS not supported", PASSING, "allow QoS 1 on the broker"),
    0x9C: Reason("Use another server", PASSING),
    0x9D: Reason("Server moved", PASSING, "change mqtt.url"),  # another server may take the message
    0x9E: Reason("Shared subscriptions not supported", LASTING, "change that topic in the site file"),
    0x9F: Reason("Connection rate exceeded", PASSING, LIMITS),
    0xA0: Reason("Maximum connect time", PASSING),
    0xA1: Reason("Subscription identifiers not supported", LASTING),
    0xA2: Reason("Wildcard subscriptions not supported", LASTING),
}
# Of the lasting codes, only these are about a message. In a PUBACK, the others prove nothing of it.
ABOUT_A_MESSAGE = (NOT_AUTHORIZED, 0x90, TOO_LARGE, 0x99)


def reason(code: int) -> Reason:
    return REASONS.get(code) or Reason(f"reason code {code:#04x}", PASSING)


def is_final(code: int) -> bool:
    """Whether a PUBACK with this code says that the broker will never take the message."""
    return reason(code).lasting and code in ABOUT_A_MESSAGE
