"""pycrate's ASN.1 modules, loaded as late and as little as can be.

Importing one takes up to a second, nearly all of it for types that a run never meets. So the first run keeps them in a
cache, from which later runs take each type when it is first touched.
"""

import contextlib
import gc
import importlib
import io
import sys
from collections.abc import Iterator
from functools import cache
from typing import Any

from tcdissect.asn1 import store


def definitions(library: str, module: str) -> Any:
    """The types and values of one ASN.1 module by their names, such as `definitions("S1AP", "S1AP-IEs")["Cause"]`."""
    return _modules(library)[module]


@cache
def _modules(library: str) -> dict[str, Any]:
    """`library` is a file of `pycrate_asn1dir`."""
    with _quietly():
        from pycrate_asn1rt.asnobj import ASN1Obj
        from pycrate_asn1rt.glob import GLOBAL

        from tcdissect.asn1 import archive

        ASN1Obj._SILENT = True
        name = f"pycrate_asn1dir.{library}"
        path = None if name in sys.modules else store.path_for(library)  # Once imported, it may hold decoded values.
        if path and (packed := store.read(path)):
            modules = archive.unpack(packed)
            GLOBAL.MOD.update(modules)
            return modules
        classes = [item for item in vars(importlib.import_module(name)).values() if hasattr(item, "_all_")]
        modules = {item._name_: {key: getattr(item, key.replace("-", "_")) for key in item._obj_} for item in classes}
        if path:
            store.write(path, lambda: archive.pack(modules))
        return modules


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """pycrate prints as it loads, and makes some 100,000 lasting objects. Collecting among them doubles the time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            yield
    finally:
        if collecting:
            gc.enable()
