description: White light at peaks of the pupil's size
conditions:
  white:
    light: {channels: [1, 3, 4, 6, 7, 8], illuminance_lx: 500}
    duration_s: 1
on_phase: peak
repeats: 5
adaptation_s: 10
interval_s: 15
analysis: plr
