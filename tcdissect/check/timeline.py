"""What `show` and the reports list of one UE: its TC messages, what happens around them, and bursts of data."""

from tcdissect import events as ev
from tcdissect import tc
from tcdissect.check import ts36508
from tcdissect.check.results import Step, TcMessage
from tcdissect.model import tft
from tcdissect.model.echo import EchoLoop

_MOST_STEPS = 20_000
_LONGEST_TEXT = 500
_RAT_NAMES = {"eutra": "E-UTRA", "nb-iot": "NB-IoT", "other": "another RAT"}


class Timeline:
    def __init__(self) -> None:
        self.messages: list[TcMessage] = []
        self.steps: list[Step] = []
        self.burst: Step | None = None
        """The burst that data is counted into. While this is None, each SDU asks `start_burst`."""
        self._burst: Step | None = None
        """The data since the last other entry."""
        self._sdus = {False: 0, True: 0}
        self._other_data = 0
        self._left_out = 0
        self._states: ts36508.States | None = ts36508.States()
        """None once the run has been in 5GS, of which TS 36.508 says nothing."""
        self._activated: str | None = None
        self._delaying: EchoLoop | None = None
        """A loop whose delay timer is yet to expire."""

    def start_burst(self, event: ev.Event) -> Step:
        self._note_expiry(event.frame, event.time)
        if self._burst is None:
            burst = Step(event.frame, event.time, "data", "")
            self._add(burst)
            self._burst = burst
        self.burst = None if self._delaying else self._burst
        return self._burst

    def watch(self, event: ev.Event, loop: EchoLoop | None) -> None:
        """Takes the loop that is closed from now on, to list the expiry of its delay timer."""
        self._note_expiry(event.frame, event.time)
        self._delaying, self.burst = loop if loop and loop.timer.delay else None, None

    def _note_expiry(self, frame: int, now: float) -> None:
        timer = self._delaying.timer if self._delaying else None
        if timer and timer.start is not None and now >= min(timer.start + timer.delay, timer.latest):
            self._delaying = None
            expiry = min(timer.start + timer.delay, timer.latest)
            self._add(Step(frame, expiry, "timer", f"the delay timer of {timer.delay:g} s expires"))

    def other_data(self, event: ev.Event, uplink: bool) -> None:
        """Counts data that is no user-plane SDU. `DataPath.sdu` counts those into the burst itself, for speed."""
        burst = self.burst or self.start_burst(event)
        burst.last_frame = event.frame
        burst.uplink += uplink
        burst.downlink += not uplink
        self._sdus[uplink] -= 1
        self._other_data += 1

    @property
    def all_data(self) -> int:
        """How much data has travelled so far, either way."""
        open_burst = self._burst.downlink + self._burst.uplink if self._burst else 0
        return sum(self._sdus.values()) + self._other_data + open_burst

    def sdus(self, uplink: bool) -> int:
        self._end_burst()
        return self._sdus[uplink]

    def _end_burst(self) -> None:
        if burst := self._burst:
            burst.text = f"{burst.downlink:,} down, {burst.uplink:,} up"
            self._sdus[False] += burst.downlink
            self._sdus[True] += burst.uplink
            self.burst = self._burst = None

    def _add(self, step: Step) -> None:
        self._end_burst()
        if len(self.steps) < _MOST_STEPS:
            self.steps.append(step)
        else:
            self._left_out += 1

    def message(
        self, event: ev.Event, uplink: bool, message: tc.Message, system: ev.System, deciphered: bool = False
    ) -> None:
        self._note_expiry(event.frame, event.time)
        self._end_burst()
        if message.unconfirmed:
            notes = ["its type and layout are not confirmed, so it is not judged"]
        elif message.problems or system == "5gs":
            notes = [f"malformed: {problem}" for problem in message.problems]
        else:
            notes = ts36508.default_differences(message, self._activated)
        if message.skip:
            notes.append(f"the skip indicator is {message.skip}, so the receiver ignores it")
        elif message.kind and message.kind.type == tc.Type.ACTIVATE and not message.problems:
            self._activated = message.fields["mode"]
        details = [(span.field.label, span.text) for span in message.notable]
        self.messages.append(
            TcMessage(
                event.frame,
                event.time,
                "ul" if uplink else "dl",
                message.name,
                message.data.hex(),
                message.fields,
                details,
                deciphered,
                notes,
            )
        )

    def observe(self, event: ev.Event, system: ev.System) -> None:
        self._note_expiry(event.frame, event.time)
        if step := _step(event, system):
            self._add(step)
        if system == "5gs":
            self._states = None
        for state in self._states.observe(event) if self._states else ():
            self._add(Step(event.frame, event.time, "state", state))

    def finish(self, time: float) -> list[str]:
        """Gives the notes on the run as a whole."""
        if self.steps:
            self._note_expiry(max(self.steps[-1].frame, self.steps[-1].last_frame), time)
        self._end_burst()
        self.messages.sort(key=lambda message: message.frame)
        notes = [self._states.stopped() if self._states else None]
        notes += [f"{self._left_out:,} later timeline entries are not listed"] * bool(self._left_out)
        return [note for note in notes if note]


def _step(event: ev.Event, system: ev.System) -> Step | None:
    """None for an event that is not listed."""
    where = (event.frame, event.time)
    if text := _connection(event, system):
        return Step(*where, "connection", text)
    if text := _bearer(event):
        return Step(*where, "bearer", text)
    if text := _mobility(event):
        return Step(*where, "mobility", text)
    if text := _uplink(event):
        return Step(*where, "uplink", text)
    if isinstance(event, ev.Remark):
        return Step(*where, "remark", event.text[:_LONGEST_TEXT])
    if isinstance(event, ev.At):
        return Step(*where, "at", f"{'UE' if event.uplink else 'test system'}: {event.text.strip()[:_LONGEST_TEXT]}")
    return None


def _connection(event: ev.Event, system: ev.System) -> str | None:
    match event:
        case ev.Attach():
            return "registration requested" if system == "5gs" else "attach requested"
        case ev.Detach(switch_off=True):
            return "switched off"
        case ev.Detach():
            return "deregistration requested" if system == "5gs" else "detach requested"
        case ev.RrcRelease():
            return "connection released"
    return None


def _mobility(event: ev.Event) -> str | None:
    match event:
        case ev.RatChange():
            unseen = "" if event.followed else ", where the capture does not follow it"
            return f"now in {_RAT_NAMES.get(event.rat, event.rat.upper())}{unseen}"
        case ev.Reestablishment():
            text = "handover" if event.cause == "handover" else "re-establishment after a failure"
            text += ", with a full configuration" * event.full
            return f"{text} ({', '.join(map(_bearer_name, event.ebis))} only)" if event.ebis else text
    return None


def _uplink(event: ev.Event) -> str | None:
    """What lets the UE send, or keeps it from sending."""
    match event:
        case ev.Grants():
            return "uplink grants withheld" if event.withheld else "uplink grants given"
        case ev.Barring():
            return "access barred" if event.barred else "access no longer barred"
        case ev.ServiceRequest():
            return "service requested"
        case ev.Reject():
            effects = [f"back-off of {event.wait:g} s"] * bool(event.wait) + ["all bearers end"] * event.ends_bearers
            return "; ".join([event.by[:_LONGEST_TEXT], *effects])
        case ev.UplinkLimit():
            limits = [f"link MTU of {event.mtu} octets"] if event.mtu else []
            for name, rate in (("serving PLMN", event.plmn_rate), ("APN", event.apn_rate)):
                if rate:
                    limits.append(f"{name} rate of {rate[0]} in {rate[1]:g} s" if rate[1] else f"no {name} rate limit")
            return f"{_bearer_name(event.ebi)}: {'; '.join(limits)}" if limits else None
    return None


def _bearer(event: ev.Event) -> str | None:
    match event:
        case ev.BearerRequest():
            return _bearer_request(event)
        case ev.BearerAnswer():
            return f"EPS bearer {event.ebi} {'accepted' if event.accepted else 'rejected'}"
        case ev.BearerRelease():
            return f"EPS bearer {event.ebi} {'' if event.done else 'to be '}deactivated"
        case ev.SessionRequest():
            what = "established" if event.kind == "establish" else "to be modified"
            return "; ".join([f"PDU session {event.session} {what}", *map(_qos_rule, event.rules)])
        case ev.SessionAnswer():
            return f"PDU session {event.session}: modification {'accepted' if event.accepted else 'rejected'}"
        case ev.SessionRelease():
            return f"PDU session {event.session} {'' if event.done else 'to be '}released"
        case ev.Drb():
            return _drb(event)
        case ev.DrbRelease():
            return f"DRB {event.drb} released" if event.drb > 0 else "a DRB released"
    return None


def _bearer_name(ebi: int) -> str:
    return f"DRB {ebi - ev.DRB_TO_5GS_BEARER}" if ebi > ev.DRB_TO_5GS_BEARER else f"EPS bearer {ebi}"


def _drb(event: ev.Drb) -> str:
    in_5gs = event.ebi > ev.DRB_TO_5GS_BEARER
    details = ["identity assumed"] if event.assumed else [f"RLC {event.rlc.upper()}"] if event.rlc else []
    if event.nr and not in_5gs:
        details.append("NR PDCP")
    if event.discard_timer is not None:
        details.append(f"discard timer {event.discard_timer * 1000:g} ms")
    name = f"DRB {event.drb}" + f" ({', '.join(details)})" * bool(details) if event.drb > 0 else "a DRB"
    if not in_5gs:
        return f"{name} set up for EPS bearer {event.ebi}"
    parts = [f"{name} set up" + f" for PDU session {event.session}" * bool(event.session)]
    if sdap := event.sdap:
        parts += ["its default DRB"] * sdap.default
        parts += [f"QoS flow {qfi}" for qfi in sorted(sdap.qfis)]
        ways = ["down"] * sdap.downlink_header + ["up"] * sdap.uplink_header
        parts += [f"SDAP header {' and '.join(ways)}"] * bool(ways)
    return "; ".join(parts)


def _bearer_request(event: ev.BearerRequest) -> str:
    parts = [
        f"EPS bearer {event.ebi} to be modified" if event.kind == "modify" else f"{event.kind} EPS bearer {event.ebi}"
    ]
    if event.qos:
        parts.append(f"QCI {event.qos[0]}")
    if event.tft and event.tft.operation not in ("create", "none"):
        parts.append(f"TFT: {event.tft.operation}")
    parts += map(_filter, event.tft.filters if event.tft else ())
    return "; ".join([*parts, *ts36508.reference_contexts(event)])


def _qos_rule(rule: ev.QosRule) -> str:
    text = f"{'default ' * rule.default}QoS rule {rule.identifier}"
    if rule.operation not in ("create", "none"):
        text += f" ({rule.operation})"
    if rule.qfi is not None:
        text += f" to QoS flow {rule.qfi}"
    if rule.precedence is not None:
        text += f", precedence {rule.precedence}"
    filters = [
        _filter(item) if item.components or rule.operation == "remove" else "all packets" for item in rule.filters
    ]
    return f"{text}: {', '.join(filters)}" if filters else text


def _filter(item: ev.PacketFilter) -> str:
    direction = "" if item.uplink is None else "uplink " if item.uplink else "downlink "
    return f"{direction}{tft.describe(item)}" if item.components else f"filter {item.identifier}"
