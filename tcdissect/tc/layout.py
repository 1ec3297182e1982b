"""The vocabulary of the message table. Conditions and lengths are data, so that Lua and docs can follow them.

These are named tuples because `tcdissect decode` must start fast, and dataclasses are slow to import and to define.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple, Union

System = Literal["eps", "5gs"]


class Real(NamedTuple):
    """A second reading of a coded number, in real units: the value times `factor`, negative if `sign` is set."""

    name: str
    factor: float
    unit: str
    sign: str | None = None


class Field(NamedTuple):
    """`width` bits of a word, `shift` bits from its low end. The value is (bits + offset) / divisor."""

    name: str
    label: str
    width: int
    shift: int = 0
    unit: str = ""
    signed: bool = False
    offset: int = 0
    divisor: int = 1
    highest: int | None = None
    """The greatest coded number allowed."""
    step: int = 1
    """The coded number is a multiple of this."""
    names: tuple[str, ...] = ()
    """The value is one of these names; further numbers are reserved."""
    meanings: tuple[str, ...] = ()
    """The value stays a number, and this is what it means."""
    many: bool = False
    """The field repeats, and its values form a list."""
    real: Real | None = None
    releases: tuple[int, ...] = ()
    """The first release that has each coded number."""
    ignorable: bool = False
    """A UE ignores a message with a number that it does not know, so no number is malformed."""
    default: int | None = None
    """What `encode` writes if it is given no value."""
    plmn: bool = False
    """Its 24 bits are the digits of an MCC and an MNC (TS 24.008 10.5.1.3). The value is `001-01`, or `all` for 0."""


class Word(NamedTuple):
    """An integer of `size` octets that holds fields. Other bits are sent as in `fixed`."""

    size: int
    fields: tuple[Field, ...]
    little: bool = False
    fixed: int = 0
    checked: int = 0
    """The mask of the bits that must be as in `fixed`. The rest are reserved, and ignored on receipt."""


class Sized(NamedTuple):
    """A length of `size` octets, then a body that fills that length."""

    size: int
    body: "Layout"


class Repeat(NamedTuple):
    """`item` again and again, to the end of the enclosing length."""

    label: str
    item: Word
    name: str | None = None
    """With a name, the items form a list of records. Without, their fields are `many`."""
    least: int = 0
    most: int | None = None
    counted_by: str | None = None
    """A field that holds the number of items plus one. Where it reads 0, the number of items sets it."""


class Switch(NamedTuple):
    """The layout that the coded number of an earlier field selects."""

    on: str
    cases: tuple["Layout", ...]


class Tagged(NamedTuple):
    """An element that is there when the next octet is `tag`. `name` is the field that it holds."""

    tag: int
    name: str
    body: Sized


Node = Union[Word, Sized, Repeat, Switch, Tagged]  # noqa: UP007
Layout = tuple[Node, ...]


class Kind(NamedTuple):
    """One message: its type octet, its name as the spec writes it, and what follows the type octet."""

    type: int
    name: str
    uplink: bool
    clause: str
    release: int
    """The first release that has it."""
    layout: Layout = ()
    answer: int | None = None
    """The type that the UE owes in return."""
    spec: str = "36.509"
    """The specification that `clause` is in."""
    confirmed: bool = True
    """False where the type or the layout was not read in any source. Such a message is named, and nothing more."""

    @property
    def cited(self) -> str:
        return f"{self.spec} {self.clause}"


def fields_of(layout: Layout) -> Iterator[Field]:
    """Every field that the layout can hold, in order."""
    for node in layout:
        if isinstance(node, Word):
            yield from node.fields
        elif isinstance(node, Sized):
            yield from fields_of(node.body)
        elif isinstance(node, Repeat):
            yield from node.item.fields
        elif isinstance(node, Switch):
            for case in node.cases:
                yield from fields_of(case)
        else:
            yield from fields_of((node.body,))
