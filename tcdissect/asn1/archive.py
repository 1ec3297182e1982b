"""Packs pycrate's types so that each can be unpickled alone, when it is first touched."""

import io
import marshal
import pickle
from array import array
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
from typing import Any

from pycrate_asn1rt.asnobj import ASN1Obj

_PLACE = "_place_in_archive"


def pack(modules: dict[str, dict[str, Any]]) -> bytes:
    objects: list[Any] = []
    numbers: dict[int, int] = {}

    def number(item: Any) -> int | None:
        if not isinstance(item, ASN1Obj):
            return None
        if id(item) not in numbers:
            numbers[id(item)] = len(objects)
            objects.append(item)
        return numbers[id(item)]

    class Pickler(pickle.Pickler):
        persistent_id = staticmethod(number)

    names = {module: {name: number(item) for name, item in items.items()} for module, items in modules.items()}
    body, ends = io.BytesIO(), array("I", [0])
    for item in objects:  # It grows as they refer to others.
        Pickler(body, pickle.HIGHEST_PROTOCOL).dump(vars(item))
        ends.append(body.tell())
    classes = list(dict.fromkeys(map(type, objects)))
    class_names = [(kind.__module__, kind.__name__) for kind in classes]
    kinds = bytes(classes.index(type(item)) for item in objects)
    tables = {module: marshal.dumps(table) for module, table in names.items()}
    return marshal.dumps((tables, class_names, kinds, ends.tobytes(), body.getvalue()))


def unpack(packed: bytes | memoryview) -> dict[str, Any]:
    tables, class_names, kinds, ends, body = marshal.loads(packed)
    archive = _Archive([_pycrate_class(*name) for name in class_names], kinds, array("I", ends), body)
    return {module: _Module(archive, table) for module, table in tables.items()}


class _Archive:
    def __init__(self, classes: list[type], kinds: bytes, ends: "array[int]", body: bytes) -> None:
        self._classes, self._kinds, self._ends, self._body = classes, kinds, ends, body
        self._objects: dict[int, Any] = {}

    def get(self, number: int) -> Any:
        if number not in self._objects:
            item: Any = object.__new__(_asleep(self._classes[self._kinds[number]]))
            self._objects[number] = item
            object.__setattr__(item, _PLACE, (self, number))
        return self._objects[number]

    def state(self, number: int) -> Any:
        return _Unpickler(self, self._body[self._ends[number] : self._ends[number + 1]]).load()


class _Unpickler(pickle.Unpickler):
    def __init__(self, archive: _Archive, pickled: bytes) -> None:
        super().__init__(io.BytesIO(pickled))
        self._archive = archive

    def persistent_load(self, pid: Any) -> Any:
        return self._archive.get(pid)

    def find_class(self, module: str, name: str) -> type:
        return _pycrate_class(module, name)


@cache
def _pycrate_class(module: str, name: str) -> type:
    found = getattr(import_module(module), name) if module.startswith("pycrate_asn1rt.") else None
    if not isinstance(found, type) or found.__module__ != module:
        raise pickle.UnpicklingError(f"{module}.{name} is no class of pycrate's")
    return found


class _Module(Mapping[str, Any]):
    def __init__(self, archive: _Archive, table: bytes) -> None:
        self._archive, self._table = archive, table
        self._names: dict[str, int] = {}

    @property
    def _numbers(self) -> dict[str, int]:
        self._names = self._names or marshal.loads(self._table)
        return self._names

    def __getitem__(self, name: str) -> Any:
        return self._archive.get(self._numbers[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)


@cache
def _asleep(kind: type) -> type:
    """A subclass whose instances, when first touched, take their state and turn into plain ones."""

    def wake(item: Any) -> Any:
        object.__setattr__(item, "__class__", kind)
        archive, number = vars(item).pop(_PLACE)
        vars(item).update(archive.state(number))
        return item

    def get(item: Any, name: str) -> Any:
        return getattr(wake(item), name)

    def put(item: Any, name: str, value: Any) -> None:
        setattr(wake(item), name, value)

    return type(kind.__name__, (kind,), {"__getattribute__": get, "__setattr__": put})
