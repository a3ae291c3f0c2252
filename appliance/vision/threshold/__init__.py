"""FaceIt's threshold pipeline, written from its manual. `docs/reference/faceit.md` describes it."""
