"""The errors that reach a user. Each message names the cause and the next step."""


class TcdissectError(Exception):
    """The call or its input is wrong. The command line prints the message and exits with 2."""


class CaptureError(TcdissectError):
    """A file cannot be read at all."""


class NotACaptureError(CaptureError):
    """A file does not start like any capture or event trace."""


class UnreadLogError(NotACaptureError):
    """A file is a log or an export of a known kind that is not read. The message tells how to get one that is."""


class LimitError(CaptureError):
    """A file goes past one of the limits in `tcdissect.limits`."""
