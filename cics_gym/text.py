"""Users' text, made inert for each place where it is shown."""


def printable(text: str) -> str:
    """Spell out control characters, which could drive a terminal or break a line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
