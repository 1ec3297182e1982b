"""Keeps text from a capture or a file name from acting on a terminal or breaking a document."""


def printable(text: str) -> str:
    """Escapes control characters, line breaks, direction marks, lone surrogates and noncharacters."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
