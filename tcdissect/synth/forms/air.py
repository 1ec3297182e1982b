"""The RRC procedures that the MAC and GSMTAP forms share."""

from tcdissect.synth.clock import Clock
from tcdissect.synth.forms.messages import RrcMessages
from tcdissect.synth.pdcp import AsSecurity
from tcdissect.synth.view import STEP, Bearer, NasPdu, Subscriber, View


class AirView(View):
    """A subclass says how an RRC message is written, and may follow the radio's configuration."""

    def __init__(self, clock: Clock, subscriber: Subscriber, messages: RrcMessages) -> None:
        super().__init__(clock, subscriber)
        self._rrc = messages
        self._has_srb2 = False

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
        self._note_nas(True, pdu)
        self._common(True, self._rrc.request(self.subscriber, registered))
        self.clock.wait(STEP)
        self._common(False, self._rrc.setup())
        self.clock.wait(STEP)
        self._exchange(True, self._rrc.setup_complete(pdu.sent))

    def nas(self, uplink: bool, pdu: NasPdu) -> None:
        if uplink:
            self._note_nas(True, pdu)
        self._dedicated(uplink, self._rrc.information_transfer(uplink, pdu.sent), transfer=True)
        if not uplink:
            self._note_nas(False, pdu)
        self.clock.wait(STEP)

    def open_context(self, security: AsSecurity, bearers: list[Bearer], pdu: NasPdu | None) -> None:
        # The command and its answer are integrity protected, and not yet ciphered (TS 36.331 5.3.4.3).
        self._secure(security._replace(ciphering=0))
        self._exchange(False, self._rrc.security_mode_command(security))
        self._exchange(True, self._rrc.security_mode_complete())
        self._secure(security)
        if bearers:
            self._add_bearers(bearers, pdu)
        elif pdu:
            self.nas(False, pdu)

    def add_bearer(self, bearer: Bearer, pdu: NasPdu) -> None:
        self._add_bearers([bearer], pdu)

    def _add_bearers(self, bearers: list[Bearer], pdu: NasPdu | None) -> None:
        self._exchange(False, self._rrc.add_bearers(bearers, pdu.sent if pdu else None, not self._has_srb2))
        self._has_srb2 = True
        self._configure(bearers)
        if pdu:
            self._note_nas(False, pdu)
        self._exchange(True, self._rrc.reconfiguration_complete())

    def release(self) -> None:
        self._exchange(False, self._rrc.release())
        self._has_srb2 = False
