description: Pupillary light reflex to 1 s of white light
conditions:
  white:
    light: {channels: [1, 3, 4, 6, 7, 8], illuminance_lx: 500}
    duration_s: 1
repeats: 3
adaptation_s: 5
interval_s: 12
analysis: plr
