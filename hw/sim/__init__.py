"""The virtual rig: an eye, a camera, pins, a light and a spectrometer."""
