"""`tcdissect keys`: prints the keys derived from a capture. No other command shows a key."""

from __future__ import annotations

import json
import os
import shlex
import subprocess
from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from tcdissect.cli.options import key_options, naming
from tcdissect.report.safe import printable

if TYPE_CHECKING:
    from tcdissect.check.results import Finding
    from tcdissect.stack.keyring import Derived, Keys
    from tcdissect.wireshark.keys import Connection

SCHEMA = 1
_NONE_FOUND = 3
_HEADINGS = {
    "KRRCenc": "RRC cipher key",
    "KUPenc": "user-plane cipher key",
    "KRRCint": "RRC integrity key",
    "KUPint": "user-plane integrity key",
}
_NOTHING_PROVEN = (
    "keys come from the authentication and are proven by a protected message, so the capture must hold both. "
    "For a USIM other than the default test USIM, give --k, and for Milenage --opc or --op"
)


@click.command("keys")
@click.argument("capture")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--wireshark", is_flag=True, help="Print the tshark command that deciphers this file.")
@click.option("--wireshark-rows", is_flag=True, help="Print rows for Wireshark's tables of PDCP keys.")
@key_options
def command(capture: str, as_json: bool, wireshark: bool, wireshark_rows: bool, keys: Keys) -> None:
    """Print every key that CAPTURE proves, from KASME or KAUSF down. Use - for standard input.

    The exit status is 3 if there is none.
    """
    if as_json + wireshark + wireshark_rows > 1:
        raise click.UsageError("Give only one of --json, --wireshark and --wireshark-rows.")
    from tcdissect import api
    from tcdissect.campaign import can_be_reopened

    if wireshark and (capture == "-" or (os.path.exists(capture) and not can_be_reopened(capture))):
        raise click.UsageError("--wireshark prints a command that names the file. Give a file, or --wireshark-rows.")
    with naming([capture]):
        derived = api.derive_keys([capture], keys)
        reason = None if derived else _why_none(capture, keys) if can_be_reopened(capture) else _NOTHING_PROVEN
    if as_json:
        _print_json(capture, derived, reason)
    if reason:
        click.echo(printable(f"No key was found: {reason}."), err=True)
        raise SystemExit(_NONE_FOUND)
    if wireshark or wireshark_rows:
        _print_for_wireshark(capture if wireshark else None, derived)
    elif not as_json:
        _print_table(derived)


def _why_none(capture: str, keys: Keys) -> str:
    from tcdissect import api

    findings = api.judge([capture], keys=keys).findings
    return next((finding.message for finding in findings if _is_about_keys(finding)), _NOTHING_PROVEN).rstrip(".")


def _is_about_keys(finding: Finding) -> bool:
    return finding.rule == "ciphered" or (finding.rule == "unsupported" and "EAP-AKA'" in finding.message)


def _print_json(capture: str, derived: Sequence[Derived], reason: str | None) -> None:
    entries = [
        {"ue": k.ue, "frame": k.frame, "name": k.name, "hex": k.key.hex(), "note": k.note, "ue_tag": k.ue_tag}
        for k in derived
    ]
    click.echo(json.dumps({"schema": SCHEMA, "path": capture, "keys": entries, "reason": reason}, indent=1))


def _print_table(derived: Sequence[Derived]) -> None:
    """Plain columns: a key is never wrapped or shortened, so that it can be copied."""
    by_ue: dict[str, list[Derived]] = {}
    for key in derived:
        by_ue.setdefault(key.ue, []).append(key)
    for number, (ue, own) in enumerate(by_ue.items()):
        click.echo(("\n" if number else "") + printable(ue))
        click.echo(f"  {'Frame':>7}  {'Key':<8} Value")
        for key in own:
            click.echo(f"  {key.frame:>7}  {key.name:<8} {key.key.hex()}  {printable(key.note)}".rstrip())


def _print_for_wireshark(path: str | None, derived: Sequence[Derived]) -> None:
    """Commands for the file at `path`, or else table rows. All that is neither stands behind a `#`."""
    from tcdissect.wireshark import keys as wireshark

    found = wireshark.connections(derived)
    shared = wireshark.sharing(found)
    if not found:
        _comment("This capture proves no RRC or user-plane key, which is what Wireshark's PDCP table takes.")
    elif path:
        if shared:
            _comment("Wireshark takes one set of keys for each UE id, so connections that share one are cut out first.")
        for run in wireshark.tshark_runs(path, found):
            for connection in run.connections:
                _comment(_title(connection))
            for words in run.commands:
                click.echo(printable(subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)))
    else:
        if shared:
            _comment("Wireshark uses only the first row of each UE id. --wireshark shows how to decipher the others.")
        for table, columns in wireshark.COLUMNS.items():
            if own := [connection for connection in found if connection.table == table]:
                _comment(f"{table}: UE id, {', '.join(_HEADINGS[name] for name in columns)}")
            for connection in own:
                _comment(_title(connection))
                for name, value in connection.preferences.items():
                    _comment(f"Set the preference {name} to {value}")
                click.echo(connection.row)
    if any("S-KgNB" in connection.keys for connection in found):
        _comment("Wireshark 4.0 takes no NR bearer from LTE's RRC: set it up under MAC-NR and RLC-NR by hand.")
    for key in derived:
        if key.name == "KNASenc" and key.note not in ("EEA0", "NEA0"):
            _comment(f"NAS decipher key ({key.note}) of {key.ue} from frame {key.frame}: {key.key.hex()}")


def _title(connection: Connection) -> str:
    title = f"{connection.ue}, from frame {connection.frame}"
    notes = " ".join(key.note for key in connection.keys.values())
    if cipher := next((name for name in ("EEA1", "EEA3", "NEA1", "NEA3") if name in notes), None):
        return f"{title}: {cipher}, which Wireshark deciphers only if it was built with that cipher"
    return title


def _comment(text: str) -> None:
    click.echo(f"# {printable(text)}")
