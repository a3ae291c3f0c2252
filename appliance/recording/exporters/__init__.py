"""Recordings in the field's standard formats. `docs/export.md` describes what is written."""
