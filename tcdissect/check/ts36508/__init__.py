"""Sets a run beside TS 36.508 (v11.0.0): its test states, default TC messages and reference bearers.

All of it informs. Nothing here bears on a verdict.
"""

from tcdissect.check.ts36508.bearers import reference_contexts
from tcdissect.check.ts36508.defaults import default_differences
from tcdissect.check.ts36508.states import States

__all__ = ["States", "default_differences", "reference_contexts"]
