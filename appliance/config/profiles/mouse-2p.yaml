# Mice under a two-photon microscope, whose laser makes the pupil bright.
# The network reads bright and dark pupils alike, and the detector's values are those of "mouse":
# see that profile for each of them, and for random control events.
# The pupil goes dark when the laser's shutter closes. Samples that show no pupil are invalid.
extends: mouse

vision:
  threshold:
    bright_pupil: true  # the threshold segmenter, unlike the network, must be told
