"""The points of TS 38.509 that no source at hand confirms. None of them may fail a UE.

The LTE rule is tried at each. A UE that follows it passes, and one that does not gives a warning or inconclusive.
"""

from typing import NamedTuple


class Point(NamedTuple):
    question: str
    clause: str

    @property
    def reason(self) -> str:
        return f"it is not confirmed {self.question}"

    @property
    def caveat(self) -> str:
        """What follows the words for a fault that turns on it."""
        return f". That is no proven fault, since {self.reason}"


OWN_DATA = Point("what a UE may send in test mode with no loop closed, in 5GS or EN-DC", "38.509 5.2")
RELEASE = Point("what the release of an NR connection, or RRC_INACTIVE, does to a loop", "38.509 5.3.4")
SYSTEM_CHANGE = Point("what a change between EPS and 5GS does to a loop", "38.509 5.3.4")
NR_BIT = Point("what an LB setup entry does whose NR bit does not fit its DRB", "38.509 6.3.1")
MBS_COUNTING = Point("what mode C counts in 5GS, and how its identities are coded", "38.509 5.3.4.2A")
SIDELINK = Point("how mode E is set up on the NR sidelink, and what it counts and sends there", "38.509 5.3.4")
LTE_PROCEDURE = Point("that 5GS has the ProSe, SC-PTM and antenna procedures of LTE", "38.509 6")
NR_PROCEDURE = Point("that a UE answers a request of TS 38.509 over EPS, where no NR bearer shows", "38.509 6.1")
NO_BEAM = Point("what ACTIVATE BEAMLOCK does that names no beam", "38.509 6")

POINTS = (OWN_DATA, RELEASE, SYSTEM_CHANGE, NR_BIT, MBS_COUNTING, SIDELINK, LTE_PROCEDURE, NR_PROCEDURE, NO_BEAM)
