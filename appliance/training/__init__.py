"""Training and fine-tuning of the segmenter. The daemon imports none of this."""
