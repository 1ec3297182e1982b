"""The Test Control messages of TS 36.509 and 38.509: one table, and the codec that it drives."""

from tcdissect.tc.codec import Message, Span, decode, decode_application, encode
from tcdissect.tc.table import BY_NAME, BY_TYPE, IN_5GS, MESSAGES, MODES, Type

__all__ = [
    "BY_NAME",
    "BY_TYPE",
    "IN_5GS",
    "MESSAGES",
    "MODES",
    "Message",
    "Span",
    "Type",
    "decode",
    "decode_application",
    "encode",
]
