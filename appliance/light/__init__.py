"""Light: photometry, calibration, stimuli, safety and protocols."""
