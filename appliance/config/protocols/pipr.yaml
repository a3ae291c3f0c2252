# The protocol of Martin et al. 2022, doi:10.3758/s13428-021-01759-3.
description: Post-illumination pupil response to blue and red of equal irradiance
conditions:
  blue:
    light: {channels: [3], illuminance_lx: 800}
    duration_s: 1
  red:
    light: {channels: [9], same_irradiance_as: blue}
    duration_s: 1
repeats: 3
order: random
adaptation_s: 1200
interval_s: 120
cue: {min_lead_s: 5, max_lead_s: 10}
analysis: pipr
