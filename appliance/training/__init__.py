"""Training of the segmenter and of the phase forecast. The daemon imports none of this."""
