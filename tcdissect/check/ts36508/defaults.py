"""Compares TC messages with their default contents (TS 36.508 4.7A)."""

from tcdissect.tc import Message, Type

# The number of each message's table. Later messages have none in this edition.
_TABLES: dict[int, int] = {
    Type.ACTIVATE: 1,
    Type.ACTIVATE_COMPLETE: 2,
    Type.CLOSE: 3,
    Type.CLOSE_COMPLETE: 4,
    Type.DEACTIVATE: 5,
    Type.DEACTIVATE_COMPLETE: 6,
    Type.OPEN: 7,
    Type.OPEN_COMPLETE: 8,
    Type.MBMS_REQUEST: 9,
    Type.MBMS_RESPONSE: 10,
}


def default_differences(message: Message, activated_mode: str | None) -> list[str]:
    """One sentence for each departure from the defaults. `activated_mode` is that of the last ACTIVATE TEST MODE.

    The mode is a condition of the tables, which a test case chooses; so a CLOSE is held against the activated mode.
    """
    if message.kind is None or message.kind.type not in _TABLES:
        return []
    fields, found = message.fields, []
    if message.skip:
        found.append(f"the skip indicator is {message.skip}; the default is 0")
    mode = fields.get("mode")
    if isinstance(mode, str):
        if message.kind.type == Type.CLOSE and activated_mode:
            if mode != activated_mode:
                found.append(f"mode {mode}, though test mode was activated for mode {activated_mode}")
        elif mode != "A":
            found.append(f"mode {mode}; the default is mode A")
    if entries := fields.get("lb"):
        drbs = ", ".join(str(entry["drb_identity"]) for entry in entries)
        found.append(f"the LB setup list sets the uplink size of DRB {drbs}; by default it is empty")
    if mode == "B" and fields.get("delay_s"):
        found.append(f"the IP PDU delay is {fields['delay_s']} s; the default is no delay")
    return [f"{text} (36.508 table 4.7A-{_TABLES[message.kind.type]})" for text in found]
