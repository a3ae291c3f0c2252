"""Text from anywhere, made safe to show."""


def printable(text: str) -> str:
    """Return `text` with whatever could start a new line or steer a terminal spelled out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
