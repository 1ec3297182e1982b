"""Every kind of finding, declared once. `explain`, the reports, the Wireshark plugin and the docs read this table."""

from typing import Literal, NamedTuple

Severity = Literal["fail", "inconclusive", "warning"]


class Rule(NamedTuple):
    name: str
    severity: Severity
    clause: str
    """Where the demand stands. A finding may name a narrower clause."""
    summary: str
    meaning: str
    causes: tuple[str, ...]
    advice: str
    by_sender: bool = False
    """The rule fails a message from the UE, and is inconclusive for one from the test system."""


_TABLE = (
    Rule(
        "payload-mismatch",
        "fail",
        "36.509 5.4.3",
        "An echo has the right size and other content",
        "The loop returns data as it came, cut or repeated where mode A scales it. This uplink differs from that.",
        (
            "A short SDU is padded with zeros where it should be repeated.",
            "The packet went through the IP stack, which swapped addresses or changed a checksum.",
            "A buffer was reused before it was sent, or the uplink was ciphered with the wrong COUNT.",
        ),
        "Compare the two frames at the octet named.",
    ),
    Rule(
        "size-mismatch",
        "fail",
        "36.509 5.4.3",
        "An echo has the wrong size",
        "An echo is as long as its downlink SDU, unless the LB setup list of mode A gives a size for its DRB.",
        (
            "The LB setup list is ignored, or applied to another DRB: the message carries the DRB identity less one.",
            "The size is read as octets. It counts bits.",
        ),
        "Compare the size with the CLOSE UE TEST LOOP that `tcdissect show` lists.",
    ),
    Rule(
        "missing-uplink",
        "fail",
        "36.509 5.4.3",
        "An owed echo never came",
        "The UE had to return this data. A later echo on the same bearers came, or the UE has since detached, or the "
        "capture runs on for --timeout seconds past the time when it was due. Only time in which the UE could send "
        "counts. An SDU that layer 2 had to drop, or that the specs excuse, is listed with its fate instead.",
        (
            "The UE acknowledges CLOSE UE TEST LOOP but hands the data to its IP stack.",
            "The loop stops at a handover or a re-establishment.",
            "The loop buffer dropped the SDU, or PDCP did before its discard timer ran out.",
            "RLC or PDCP did not wait for a PDU that filled a hole in time.",
            "On S1 or N3, the radio, the base station or the capturing tool lost it.",
        ),
        "See what surrounds it with `tcdissect show`, then look for the SDU in the UE's own log. For RF "
        "runs, allow for loss with --max-loss.",
    ),
    Rule(
        "unexpected-uplink",
        "fail",
        "36.509 5.4.2.1",
        "The UE sent user data that it does not owe",
        "In test mode the UE keeps its own traffic to itself, but for address configuration (5.3.2.3). In a loop it "
        "sends only what the loop returns. Up to release 11, and in 5GS, data sent while no loop is closed is a "
        "warning.",
        (
            "A tethered host or an application on the UE is sending.",
            "The loop stays closed after OPEN UE TEST LOOP.",
            "The UE returns data that it had to discard: size 0, no matching TFT, or replaced under a delay timer.",
            "Layer 2 delivers what it had to drop: a PDU outside the window or after t-Reordering, or half an SDU.",
        ),
        "Open the frame to see whose packet it is.",
    ),
    Rule(
        "duplicate-uplink",
        "fail",
        "36.509 5.4.3",
        "An echo came again as a new SDU",
        "One downlink SDU gives one echo. HARQ, RLC and SCTP retransmissions, frames captured twice, and data sent "
        "again after a failed service request do not count.",
        ("The loop buffer is flushed twice.", "The SDU is submitted to PDCP again after a reconfiguration."),
        "Compare the two uplink frames.",
    ),
    Rule(
        "out-of-order",
        "fail",
        "36.509 5.4.4.3",
        "Echoes changed order",
        "Data that shares its downlink and its uplink bearer returns first in, first out. Any other order is free.",
        (
            "The delay buffer is released last in, first out.",
            "New data overtakes the buffer when the timer expires.",
            "RLC, or PDCP after a handover, delivers without reordering.",
        ),
        "Compare the order of the downlink frames with that of their echoes.",
    ),
    Rule(
        "wrong-bearer",
        "fail",
        "36.509 5.4.4.2",
        "The right data came on the wrong bearer",
        "Mode A returns an SDU on the DRB that brought it. Modes B and I route it by the uplink TFTs, with its "
        "source as the local side and its destination as the remote side. In 5GS the QoS rules choose its QoS flow, "
        "and SDAP the flow's DRB.",
        (
            "The UE returns everything on the default bearer, or on the bearer that brought it.",
            "Packet filters are tried in bearer order and not by precedence.",
            "In 5GS, the echo keeps the QFI of its downlink.",
        ),
        "Compare the packet with the filter named.",
    ),
    Rule(
        "early-uplink",
        "fail",
        "36.509 5.4.4.2",
        "An echo came before the delay timer expired",
        "The timer starts at the first downlink data after CLOSE UE TEST LOOP and runs once. Its tolerance is 10% or "
        "40 ms, whichever is greater (TS 36.508 6.7). In 5GS it is 10% (TS 38.508-1 6.1.4).",
        ("The delay is ignored.", "The timer starts at CLOSE UE TEST LOOP and not at the first data."),
        "Measure from the first downlink data of the loop.",
    ),
    Rule(
        "counter-mismatch",
        "fail",
        "36.509 5.6.1.3",
        "A reported counter differs from the packets counted",
        "A counter must lie between the packets seen when it was asked for and those seen when it was reported. A "
        "list of counters has one for each monitored identity and one for the rest. A V2X counter may stand still "
        "outside the UE's area. In 5GS a mismatch is inconclusive, since what is counted there is not confirmed.",
        (
            "The counter is not reset at CLOSE UE TEST LOOP, or stops in idle mode.",
            "Other channels are counted too, or an identity is read in the wrong octet order.",
        ),
        "If it is too high, compare the identities of the set-up with the channels on the air. If it is too low on an "
        "RF run, allow for loss with --max-loss.",
    ),
    Rule(
        "no-response",
        "fail",
        "36.509 5",
        "A request got no answer",
        "The UE owes an answer. It has since detached, or the capture runs on for --timeout seconds. Where the "
        "demand rests on a point of TS 38.509 that is not confirmed, the finding is inconclusive.",
        ("The UE does not implement the message.", "The UE discarded it because its integrity check failed."),
        "Look for the request in the UE's own NAS log.",
    ),
    Rule(
        "unsolicited-response",
        "fail",
        "36.509 5",
        "The UE answered a request that was not made",
        "Each answer belongs to one request. A request whose skip indicator is not 0 must be ignored (clause 6).",
        ("The answer is sent twice, or has the wrong message type.", "The skip indicator is not checked."),
        "See the order of the messages with `tcdissect show`.",
    ),
    Rule(
        "wrong-response",
        "fail",
        "36.509 5.9.1.3",
        "An answer contradicts its request",
        "An ANTENNA INFORMATION RESPONSE reports on the carrier that the request named. In test mode, the UE "
        "accepts the AT commands for V2X.",
        ("The UE always measures the primary cell.", "The UE does not implement the AT command."),
        "Compare the two messages with `tcdissect show`.",
    ),
    Rule(
        "malformed-message",
        "fail",
        "36.509 6",
        "A TC message is malformed",
        "The message is too short or too long, holds a value out of range or a wrong fixed bit, or travels in the "
        "wrong direction. Nothing that depends on a malformed request can fail.",
        ("A size is given in octets where the message wants bits.", "The sender follows another release."),
        "Pass the message to `tcdissect decode`.",
        by_sender=True,
    ),
    Rule(
        "unprotected-message",
        "fail",
        "36.509 5.2",
        "A TC message was sent without NAS security",
        "TC messages are integrity protected and ciphered like other NAS messages. Only views that show messages as "
        "sent can prove a breach; logs taken inside the UE cannot.",
        ("The TC entity hands its answer to RRC and bypasses NAS security.",),
        "Look at the security header type of the frame.",
        by_sender=True,
    ),
    Rule(
        "integrity-failure",
        "fail",
        "36.509 5.2",
        "The MAC of a TC message is wrong",
        "The key is proven by other messages, and no NAS COUNT near the expected one gives this MAC.",
        ("The MAC is left at zero.", "It is computed before ciphering, or with the wrong direction bit."),
        "Recompute the MAC with the keys from `tcdissect keys`.",
        by_sender=True,
    ),
    Rule(
        "unspecified-behaviour",
        "inconclusive",
        "36.509 5.4.2.3",
        "The test system left the specification",
        "The spec leaves the UE free here. Nothing that depends on it can fail until the state is known again.",
        (
            "A loop is closed twice, outside test mode, or with no bearer.",
            "Test mode is activated after the default bearer.",
            "More data is held than the UE's minimum loop buffer.",
            "Data follows a release of the connection in mode B, with no delay pending.",
            "The UE's release, or 5GS, lacks the message or the mode.",
        ),
        "Correct the test script and run it again.",
    ),
    Rule(
        "ciphered",
        "inconclusive",
        "33.401 6.2",
        "Needed data could not be deciphered",
        "Keys are derived from the authentication in the capture and the USIM's key. One of the two is lacking.",
        ("The USIM does not hold the default test key.", "The capture starts after the authentication."),
        "Give --k (with --opc or --op for Milenage) or --kasme (--kamf in 5GS), or capture from the attach on.",
    ),
    Rule(
        "capture-gap",
        "inconclusive",
        "36.509 5.4",
        "The capture or the radio lost what was needed",
        "Sequence numbers, drop counters or the snap length show a loss that is no fault of the loop, or the capture "
        "cannot show what the verdict turns on. The SDUs concerned have the fate `unknown`. The rest is still checked.",
        (
            "The capturing tool dropped frames, or the snap length is shorter than the packets.",
            "The radio lost PDUs.",
            "A port filter left out IP fragments, or the tap sees only one direction.",
            "The clocks of merged files disagree, or the times are made up.",
            "The echo fell due in idle mode or in another RAT, where this view cannot follow the UE.",
        ),
        "Take the step that the finding names. Else capture again, with no snap length and a larger capture buffer.",
    ),
    Rule(
        "capture-ends-early",
        "inconclusive",
        "36.509 5.4",
        "The capture stops while something is owed",
        "Silence counts against the UE only once the capture has run on for --timeout seconds.",
        ("The capture was stopped with the test.", "The file is cut short."),
        "Let the capture run on, or lower --timeout.",
    ),
    Rule(
        "no-user-plane",
        "inconclusive",
        "36.509 5.4",
        "A loop was closed, but the capture holds nothing to check it with",
        "The TC messages are there and the data is not.",
        ("The file is a signalling log.", "A capture filter left out GTP-U.", "The test system sent no data."),
        "Capture the user plane too. If it is in a second file, give both with --merge.",
    ),
    Rule(
        "nothing-to-check",
        "inconclusive",
        "36.509 5",
        "The capture holds no test to check",
        "No TC message was found that asks anything of the UE.",
        ("The capture is from another interface, or holds only the user plane.", "The run never reached test mode."),
        "Capture S1AP or NGAP, or MAC, RLC, PDCP, RRC or NAS, from the attach on.",
    ),
    Rule(
        "unsupported",
        "inconclusive",
        "36.509 5",
        "Needed data is in a form that is not read",
        "The finding names the form, such as ROHC, or the point of TS 38.509 that is not confirmed and that the "
        "verdict turns on.",
        (
            "Header compression is on.",
            "The UE is authenticated with EAP-AKA'.",
            "In 5GS, a loop is used across a release of the connection.",
        ),
        "Turn the feature off, capture at another point, or convert the log to an event trace.",
    ),
    Rule(
        "late-uplink",
        "warning",
        "36.509 5.4",
        "The UE answered late",
        "Test systems withhold uplink grants on purpose, so lateness alone never fails. Nor does outstaying a discard "
        "timer or a rate limit.",
        ("No uplink grant was given.", "The delay timer runs slow.", "The antenna test application takes over 1 s."),
        "Check that the test meant to hold the uplink back.",
    ),
    Rule(
        "truncated-file",
        "warning",
        "36.509 5",
        "The file is cut short or damaged",
        "It is judged as far as it goes.",
        ("The file was copied while it was being written.", "The disk was full."),
        "Stop the capture before copying it.",
    ),
    Rule(
        "skipped-frames",
        "warning",
        "36.509 5",
        "Frames or PDUs could not be used",
        "They are counted by cause. Where one of them was needed, a capture-gap says so.",
        ("The frames are damaged, or of a link type that is not read.", "A tunnel's set-up is not in the capture."),
        "Check that none of them belongs to the test.",
    ),
    Rule(
        "assumption",
        "warning",
        "36.509 5",
        "The verdict rests on an assumption",
        "The capture does not show something that the check needs, or the spec can be read in two ways.",
        (
            "The capture starts after the attach.",
            "S1 and N2 do not show DRB identities (TS 36.508 4.8.2.1.7).",
            "A 5G run is judged by the rule of LTE where that of TS 38.509 is not confirmed.",
        ),
        "Check that the assumption holds for your rig.",
    ),
)
RULES = {rule.name: rule for rule in _TABLE}
