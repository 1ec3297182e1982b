"""Judge LTE and 5G test loop captures (3GPP TS 36.509, 38.509). docs/api.md describes these names."""

import importlib

TYPE_CHECKING = False  # Importing `typing` for this would slow every start of the command line.
if TYPE_CHECKING:
    from tcdissect.api import check_capture
    from tcdissect.check.results import CaptureResult, Finding
    from tcdissect.errors import CaptureError
    from tcdissect.tc import decode, encode

__version__ = "0.1.0"
__all__ = ["CaptureError", "CaptureResult", "Finding", "check_capture", "decode", "encode"]

_HOMES = {
    "CaptureError": "errors",
    "CaptureResult": "check.results",
    "Finding": "check.results",
    "check_capture": "api",
    "decode": "tc",
    "encode": "tc",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'tcdissect' has no attribute {name!r}")
    return getattr(importlib.import_module(f"tcdissect.{_HOMES[name]}"), name)
