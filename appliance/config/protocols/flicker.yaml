description: Sinusoidal flicker of white light at 0.5 and 1 Hz
conditions:
  slow:
    shape: flicker
    frequency_hz: 0.5
    light: {channels: [1, 3, 4, 6, 7, 8], illuminance_lx: 400}
    before_s: 5  # the step up to this steady mean is what times the onset
    duration_s: 20
  fast:
    shape: flicker
    frequency_hz: 1
    light: {channels: [1, 3, 4, 6, 7, 8], illuminance_lx: 400}
    before_s: 5
    duration_s: 20
repeats: 2
adaptation_s: 10
interval_s: 45
