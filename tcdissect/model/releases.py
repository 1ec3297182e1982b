"""How the releases of TS 36.509 differ. Which messages, modes and values each has stands in the message table."""

from tcdissect import tc

OLDEST, NEWEST = 8, 17

SHALL_NOT_SEND_FROM = 12
"""Before it, 5.3.2.3 says that a UE in test mode "may not" send, and only on a PDN that needs no configuration."""
DEACTIVATE_NEEDS_TEST_MODE_FROM = 12
"""Before it, 5.3.3.3 has the UE answer DEACTIVATE TEST MODE in any state."""
SEVERAL_PDNS_FROM = 12
"""Before it, 5.1 rules mode B out while more than one PDN connection is established."""
AT_COMMANDS_FROM = 14

_RELEASE_8_BUFFERS = {"A": 10_000, "B": 1520}  # Its 5.4.3 and 5.4.4.1.
_SMALL_BUFFER, _LARGE_BUFFER, _CONTROL_PLANE_BUFFER = 4000, 60_000, 1358
SMALLEST_CATEGORY = "0"
_SMALL_CATEGORIES = (SMALLEST_CATEGORY, "M1", "M2", "NB1", "NB2")


def buffer_octets(release: int, mode: str, category: str | None, nb_iot: bool) -> int:
    """The loop buffer that every UE of this kind has (tables 5.4.2.1a-1 and 5.4.2.1b-1)."""
    if mode not in _RELEASE_8_BUFFERS:
        return _CONTROL_PLANE_BUFFER
    if release == 8:
        return _RELEASE_8_BUFFERS[mode]
    return _SMALL_BUFFER if nb_iot or category in _SMALL_CATEGORIES else _LARGE_BUFFER


def lacks(release: int, message: tc.Message) -> str | None:
    """What in this message a UE of that release does not know."""
    if message.kind and message.kind.release > release:
        return f"{message.name} exists only from release {message.kind.release}"
    for field, _, _, coded, _, text in message.spans:
        if coded < len(field.releases) and field.releases[coded] > release and not field.ignorable:
            return f"{field.label} {text} exists only from release {field.releases[coded]}"
    return None
