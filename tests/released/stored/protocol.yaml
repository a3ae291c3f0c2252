description: White and blue light and the LED, in a seeded order
conditions:
  white:
    light: {channels: [1, 3, 4, 6, 7, 8], illuminance_lx: 500}
    duration_s: 1
  blue:
    light: {settings: [0, 0, 0, 1500, 0, 0, 0, 0, 0, 0]}
    duration_s: 0.5
  flash: {led: true, duration_s: 0.5}
order: random
seed: 5
adaptation_s: 3
interval_s: 6
cue: {min_lead_s: 0.5, max_lead_s: 1.5, width_ms: 50}
analysis: plr
