"""What can be made to go wrong in a run, and the rule that `tcdissect check` should then cite."""

from enum import Enum


class Fault(Enum):
    """A member's name, in lower case and with hyphens, is its name on the command line."""

    FLIPPED_OCTET = "payload-mismatch", "The last octet of the second uplink is inverted."
    EXTRA_OCTET = "size-mismatch", "The second uplink is one octet too long."
    DROPPED_ECHO = "missing-uplink", "The second echo never comes."
    NO_ECHO = "missing-uplink", "The UE acknowledges CLOSE UE TEST LOOP and returns nothing."
    DOUBLE_ECHO = "duplicate-uplink", "The second echo comes twice."
    SWAPPED_ECHOES = "out-of-order", "The third echo overtakes the second."
    OWN_TRAFFIC = "unexpected-uplink", "The UE sends a packet of its own in the loop."
    LOOP_AFTER_OPEN = "unexpected-uplink", "The loop stays closed after OPEN UE TEST LOOP."

    STOP_AT_HANDOVER = "missing-uplink", "The UE returns nothing in the new cell."
    EARLY_DISCARD = "missing-uplink", "Echoes that wait for a grant are dropped before their discard timer expires."

    NO_ANSWER = "no-response", "One request gets no answer."
    DOUBLE_ANSWER = "unsolicited-response", "One request gets two answers."
    LONG_ANSWER = "malformed-message", "One answer has an octet too many."
    UNPROTECTED_ANSWER = "unprotected-message", "One answer is sent without NAS security."
    WRONG_MAC = "integrity-failure", "One answer has a MAC of zero."
    CLOSED_TWICE = "unspecified-behaviour", "The test system closes a loop that is closed. The UE is right."

    IGNORED_SCALING = "size-mismatch", "SDUs come back at their downlink size."
    BITS_AS_OCTETS = "size-mismatch", "The uplink size is read as octets. It counts bits."
    ZERO_PADDING = "payload-mismatch", "A short SDU is filled with zeros where it should be repeated."
    ECHO_AT_SIZE_ZERO = "unexpected-uplink", "A DRB whose uplink size is 0 returns its data."
    WRONG_DRB = "wrong-bearer", "Every SDU comes back on DRB 1."

    IGNORED_DELAY = "early-uplink", "Data comes back at once."
    TIMER_FROM_CLOSE = "early-uplink", "The delay timer starts at CLOSE UE TEST LOOP, not at the first data."
    LAST_IN_FIRST_OUT = "out-of-order", "The delay buffer is released backwards."
    IGNORED_TFT = "wrong-bearer", "Every packet comes back on the default bearer or QoS flow."
    IGNORED_PRECEDENCE = "wrong-bearer", "Packet filters are tried in the order in which they were set up."
    UNMATCHED_RETURNED = "unexpected-uplink", "A packet that no uplink filter matches comes back."
    WRONG_QFI = "wrong-bearer", "Every packet is marked with the default QFI, though it takes the right DRB."
    IGNORED_REMAPPING = "wrong-bearer", "A QoS flow stays on its DRB when RRC maps it to another."
    IGNORED_RDI = "wrong-bearer", "A QoS flow stays on its DRB when a downlink RDI bit maps it to another."

    REPETITION_SHORT = "missing-uplink", "Data comes back one time too few."
    KEPT_ALL = "unexpected-uplink", "Data that newer data replaced under the delay timer comes back."

    COUNTED_ALL = "counter-mismatch", "Packets of another channel are counted too."
    DEAF_IN_IDLE = "counter-mismatch", "Counting stops in idle mode."
    ONE_SHORT = "counter-mismatch", "The first counter misses a packet."
    NO_LAST_COUNTER = "counter-mismatch", "The lists lack the counter for all other identities."

    WRONG_CARRIER = "wrong-response", "The UE reports on carrier 0, whichever was asked for."
    PHASE_OUT_OF_RANGE = "malformed-message", "The UE reports a phase of 360 degrees."
    STRAY_ANSWER = "unsolicited-response", "The UE answers a message that needs no answer."

    def __init__(self, rule: str, summary: str) -> None:
        self.rule = rule
        self.summary = summary

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")

    @property
    def verdict(self) -> str:
        return "inconclusive" if self is Fault.CLOSED_TWICE else "fail"

    def shows_in(self, form: str) -> bool:
        """Only a view of messages as they were sent can prove a breach of NAS security."""
        return form in ("s1", "n2n3", "mac") or self not in (Fault.UNPROTECTED_ANSWER, Fault.WRONG_MAC)
