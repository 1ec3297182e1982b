"""The RRC procedures that the MAC and GSMTAP forms share."""

from tcdissect.synth.forms import rrc
from tcdissect.synth.rlc import AsSecurity
from tcdissect.synth.view import STEP, Bearer, NasPdu, View

RECONFIGURATION = "rrcConnectionReconfiguration"


class AirView(View):
    """A subclass says how an RRC message is written, and may follow the radio's configuration."""

    def _common(self, uplink: bool, message: bytes) -> None:
        """Writes a CCCH message."""
        raise NotImplementedError

    def _dedicated(self, uplink: bool, message: bytes, transfer: bool = False) -> None:
        """Writes a DCCH message. A `transfer` of NAS takes SRB2 where there is one."""
        raise NotImplementedError

    def _note_nas(self, uplink: bool, pdu: NasPdu) -> None:
        """The UE's NAS layer sends or receives a message."""

    def _secure(self, security: AsSecurity) -> None:
        """New keys or algorithms come into force."""

    def _configure(self, bearers: list[Bearer]) -> None:
        """SRB2 and these DRBs come into being."""

    def _exchange(self, uplink: bool, message: bytes) -> None:
        self._dedicated(uplink, message)
        self.clock.wait(STEP)

    def connect(self, pdu: NasPdu, registered: bool) -> None:
        nb_iot = self.subscriber.nb_iot
        self._note_nas(True, pdu)
        self._common(True, rrc.connection_request(self.subscriber, registered))
        self.clock.wait(STEP)
        self._common(False, rrc.connection_setup(nb_iot))
        self.clock.wait(STEP)
        self._exchange(True, rrc.connection_setup_complete(pdu.sent, nb_iot))

    def nas(self, uplink: bool, pdu: NasPdu) -> None:
        if uplink:
            self._note_nas(True, pdu)
        self._dedicated(uplink, rrc.information_transfer(uplink, pdu.sent, self.subscriber.nb_iot), transfer=True)
        if not uplink:
            self._note_nas(False, pdu)
        self.clock.wait(STEP)

    def open_context(self, security: AsSecurity, bearers: list[Bearer], pdu: NasPdu | None) -> None:
        # The command and its answer are integrity protected, and not yet ciphered (TS 36.331 5.3.4.3).
        self._secure(security._replace(ciphering=0))
        self._exchange(False, rrc.security_mode_command(security))
        self._exchange(True, rrc.complete("securityMode"))
        self._secure(security)
        self._add_bearers(bearers, pdu, srb2=True)

    def add_bearer(self, bearer: Bearer, pdu: NasPdu) -> None:
        self._add_bearers([bearer], pdu, srb2=False)

    def _add_bearers(self, bearers: list[Bearer], pdu: NasPdu | None, srb2: bool) -> None:
        self._exchange(False, rrc.add_bearers(bearers, pdu.sent if pdu else None, srb2))
        self._configure(bearers)
        if pdu:
            self._note_nas(False, pdu)
        self._exchange(True, rrc.complete(RECONFIGURATION))

    def release(self) -> None:
        self._exchange(False, rrc.connection_release(self.subscriber.nb_iot))
