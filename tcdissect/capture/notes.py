"""What the reader of a log has to say besides its frames."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

Rule = Literal["unsupported", "capture-gap", "skipped-frames"]
_MOST_CAUSES = 100


class Miss(NamedTuple):
    rule: Rule
    frame: int
    """The first of its kind."""
    advice: str
    spare: bool
    """The test may be proved without these records, and then they give only a warning."""


@dataclass
class Notes:
    name: str = ""
    """The kind of file, as the list of what it holds names it."""
    unit: str = "frame"
    """What its frame numbers count."""
    ignored: Counter[str] = field(default_factory=Counter)
    """How many records were passed over, by cause."""
    unread: dict[str, Miss] = field(default_factory=dict)
    """The causes that may hide a part of the test."""
    cutters: dict[str, None] = field(default_factory=dict)
    """The settings of the log that cut frames short, as a snap length does in a capture."""
    last: tuple[int, float] = (0, 0.0)
    """The number and time of the latest record of any kind, which tell how long the log ran on."""

    def ignore(self, cause: str) -> None:
        self.ignored[cause if cause in self.ignored or len(self.ignored) < _MOST_CAUSES else "other records"] += 1

    def miss(self, rule: Rule, frame: int, cause: str, advice: str, spare: bool = False) -> None:
        """Counts a record that might have mattered, and gives a finding under `rule`."""
        if cause not in self.unread and len(self.unread) >= _MOST_CAUSES:
            cause, spare = "other records that are not read", False
        self.ignored[cause] += 1
        self.unread.setdefault(cause, Miss(rule, frame, advice, spare))

    def reword(self, message: str) -> str:
        """A finding that blames the snap length, with the blame put on the log's settings."""
        if not self.cutters or "snap length" not in message:
            return message
        cause = message.partition(". Capture again")[0].replace("the snap length", "the log's max_size")
        return f"{cause}. {raise_setting(' and '.join(self.cutters))}"


def raise_setting(name: str) -> str:
    return f"Log again with {name} in log_options above the longest message"
