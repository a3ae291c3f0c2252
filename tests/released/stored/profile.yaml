# Every draw is seeded, so this profile must always give the events in replay/events.csv.
extends: mouse
name: seeded
phase:
  detector: published
gate:
  interval_s: 1
random:
  per_min: 8
  seed: 11
sham:
  share: 0.3
  seed: 7
triggers:
  peak: {output: laser, width_ms: 5}
  trough: {output: laser, width_ms: 20}
