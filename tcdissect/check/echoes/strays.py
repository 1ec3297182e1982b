"""Tells what an uplink is when it is no echo that may come now."""

from tcdissect.check.echoes import difference
from tcdissect.check.echoes.history import History, Kept
from tcdissect.check.echoes.unsettled import Permission, Stray, Unsettled
from tcdissect.check.echoes.waiting import Entry, Waiting, first
from tcdissect.events import Data
from tcdissect.model.loop import BARRED, OWED

_LOOK_AHEAD = 4
"""Echoes that a wrong uplink is compared with, on each pair of bearers."""
_LOOK_PAST_GAP = 64


def recognised(history: History, uplink: Data, permission: Permission, alike: list[Entry]) -> Stray:
    """Looks for downlink data that it echoes though it should not, or has echoed before."""
    stray = Stray(uplink, permission)
    if permission.judged:
        barred = first(alike, lambda echo: echo.duty is BARRED) if alike else None
        kept = Kept(barred.echo.source, barred.echo.ban, barred) if barred else history.kept_with(uplink.data)
        stray.repeats = history.matched_with(uplink.data)
        stray.recurs = bool(stray.repeats) and history.matched_data.count(uplink.data) > 1
        if kept and (ban := kept.ban or permission.ban):
            if not stray.repeats or kept.source.time >= stray.repeats.echo.source.time:
                stray.barred = kept._replace(ban=ban)
    return stray


def mistaken(unsettled: Unsettled, route: int, uplink: Data) -> Stray | None:
    """An earlier wrong uplink that was taken for an echo for want of a better one, which this one is."""
    for stray in unsettled.strays.latest(_LOOK_PAST_GAP if unsettled.lost_downlinks.open else _LOOK_AHEAD):
        if stray.guessed and (entry := stray.instead_of) and entry.echo.goes_by(route):
            if difference.likeness(entry.echo, uplink) >= difference.NEARLY_EQUAL:
                return stray
    return None


def meant(
    waiting: Waiting, unsettled: Unsettled, route: int, uplink: Data, permission: Permission
) -> tuple[Entry | None, bool]:
    """The echo that a wrong uplink was most likely meant to be, and whether that is a guess."""
    best, best_score = None, difference.ALIKE
    ahead = waiting.ahead(route, _LOOK_PAST_GAP if unsettled.lost_uplinks.open else _LOOK_AHEAD)
    for entry in ahead:
        score = difference.likeness(entry.echo, uplink)
        if not (entry.echo.duty is OWED or (score >= difference.SAME_BUT_DAMAGED and permission.ban)):
            continue
        if score >= difference.NEARLY_EQUAL:
            return entry, False
        if score > best_score:
            best, best_score = entry, score
    if best is None and permission.judged and (permission.ban or permission.ledger):
        due = [e for e in ahead if e.echo.duty is OWED and e.echo.not_before <= uplink.time]
        best = next((e for e in due if len(e.echo.data) == len(uplink.data)), None)
        if best is None and permission.ban:
            best = next((e for e in due if e.ledger is permission.ledger), None)
    return best, True
