"""Makes the plugin and its colouring rules from the templates, the message table and the rule table."""

import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from tcdissect.check.results import FATES, Settings
from tcdissect.check.rules import RULES
from tcdissect.tc import IN_5GS, MESSAGES, Type
from tcdissect.tc.layout import Kind, Repeat, Sized, Switch, Tagged, Word
from tcdissect.tc.table import TYPES_FOR_5GS
from tcdissect.wireshark.fields import COLOURS, EXPERTS, FIELDS

_WIDTH = 116
_ON_PATH = "tcdissect"
_NODES = {Word: "word", Sized: "sized", Repeat: "list", Switch: "switch", Tagged: "tagged"}
_NESTING = ("layout", "fields", "body", "item", "cases")
_UNUSED = frozenset({"releases", "default", "many", "release"})


class _Entry(NamedTuple):
    key: str
    value: Any


def plugin(program: str = _ON_PATH) -> str:
    """The text of tcdissect.lua. Its menu starts `program`, which is quoted for the system's shell."""
    return _render(
        "plugin.lua.j2",
        messages=MESSAGES,
        in_5gs=IN_5GS.values(),
        types=Type,
        types_for_5gs=TYPES_FOR_5GS,
        rules=RULES.values(),
        fields=FIELDS,
        experts=EXPERTS,
        colours=COLOURS,
        fates=FATES,
        program=program,
        timeout=Settings().timeout,
    )


def this_program() -> str:
    """How a shell starts this tcdissect, whatever its PATH and its current folder."""
    if not sys.executable or (os.name == "nt" and {"%", "!", '"'} & set(sys.executable)):  # cmd.exe cannot quote these.
        return _ON_PATH
    python = f'"{sys.executable}"' if os.name == "nt" else shlex.quote(sys.executable)
    return f"{python} -P -m tcdissect"


def start_script(plugin: Path, key_tables: Sequence[Path], colours: Path | None) -> str:
    """The init.lua of `tcdissect open`. It removes the `key_tables`, and adds Wireshark's own rules to `colours`."""
    return _render(
        "start.lua.j2", plugin=str(plugin), key_tables=list(map(str, key_tables)), colours=colours and str(colours)
    )


def colouring_rules() -> str:
    """A file for Wireshark's View > Coloring Rules > Import."""
    return _render("colorfilters.j2", colours=COLOURS)


def _render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tcdissect.wireshark"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["lua"] = lua
    return environment.get_template(template).render(values)


def lua(value: Any, indent: int = 0, taken: int = 0) -> str:
    """A Lua literal. A table that does not fit on its line, of which `taken` columns are used, is broken up."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return str(int(value))
    if isinstance(value, float):
        return repr(value)
    if isinstance(value, str):
        return '"' + "".join(map(_escaped, value.encode(errors="surrogateescape"))) + '"'
    entries = _entries(value)
    texts = [key + lua(item, indent + 2, len(key)) for key, item in entries]
    one_line = "{ " + ", ".join(texts) + " }" if texts else "{}"
    if "\n" not in one_line and indent + taken + len(one_line) <= _WIDTH:
        return one_line
    if entries[-1].key.startswith(_NESTING) or len(entries) == 1:
        head = "{ " + "".join(f"{text}, " for text in texts[:-1]) + entries[-1].key
        if "\n" not in head and indent + taken + len(head) < _WIDTH:
            return head + lua(entries[-1].value, indent, taken + len(head) + 2) + " }"
    return "{\n" + "".join(f"{' ' * (indent + 2)}{text},\n" for text in texts) + " " * indent + "}"


def _escaped(octet: int) -> str:
    return chr(octet) if 32 <= octet < 127 and chr(octet) not in '"\\' else f"\\{octet:03d}"


def _entries(value: Any) -> list[_Entry]:
    """Of a record from the tables, only what differs from its default and what the plugin uses."""
    if isinstance(value, dict):
        return [_Entry(f"{key} = " if isinstance(key, str) else f"[{key}] = ", item) for key, item in value.items()]
    if not hasattr(value, "_asdict"):
        return [_Entry("", item) for item in value]
    named = {"node": _NODES[type(value)]} if type(value) in _NODES else {}
    defaults = value._field_defaults
    named |= {
        key: item
        for key, item in sorted(value._asdict().items(), key=lambda entry: entry[0] in _NESTING)
        if key not in _UNUSED and (key not in defaults or item != defaults[key])
    }
    if isinstance(value, Kind):
        del named["type"]
    return _entries(named)
