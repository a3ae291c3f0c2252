"""The pupilbox program. Its public Python names are those that the `pupilbox` package lists."""

__version__ = "0.1.0"
