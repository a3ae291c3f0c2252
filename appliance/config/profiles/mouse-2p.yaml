# Mice under a two-photon microscope, whose laser makes the pupil bright.
# The other values are those of "mouse": see that profile for them, and for random control events.
# The pupil goes dark when the laser's shutter closes. Samples that show no pupil are invalid.
extends: mouse

vision:
  polarity: bright
  threshold:
    bright_pupil: true  # the same, for the threshold segmenter
