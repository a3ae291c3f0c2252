"""FaceIt's threshold pipeline, written from its manual. `docs/faceit.md` describes it."""
