"""The public Python interface of pupilbox. `docs/reference/python.md` lists it."""

from appliance import __version__

__all__ = ["__version__"]
