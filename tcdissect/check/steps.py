"""The words in which the timeline lists an event."""

from tcdissect import events as ev
from tcdissect.check import ts36508
from tcdissect.check.results import Step
from tcdissect.model import tft

_LONGEST_TEXT = 500
_RAT_NAMES = {"eutra": "E-UTRA", "nb-iot": "NB-IoT"}


def describe(event: ev.Event, system: ev.System) -> Step | None:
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
