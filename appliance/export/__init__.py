"""Recordings in the field's standard formats. `docs/guides/export.md` describes what is written."""
