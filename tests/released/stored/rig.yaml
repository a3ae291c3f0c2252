camera:
  driver: virtual
  width_px: 320
  height_px: 240
  fps: 15
  roi: 40,20,240,200
  erase: [[60, 40, 6]]
  mm_per_px: 0.05
board: {driver: virtual}
outputs: {dilation: 1, constriction: 2, laser: 3, random: 4, led: 5, cue: 6, frames: 7, train: 8}
inputs:
  lick: {pin: 20, role: marker, debounce_ms: 2}
  door: {pin: 21, role: inhibit}
  diode: {pin: 22, role: photodiode}
  wheel: {pin: 23, role: wheel, cm_per_pulse: 0.5}
sync:
  frame: {output: frames, width_ms: 2}
  train: {output: train, width_ms: 20, mean_interval_s: 1, seed: 3}
storage: {video: true, warn_free_mb: 20, video_stop_free_mb: 10}
streams:
  eye: left
  zmq: {bind: 127.0.0.1, port: 0, frames: true, allow: [markers, clock, record, arm]}
  lsl: {name: booth}
light:
  driver: virtual
  virtual_delay_ms: 20
  pupil_mm: 7
  limits: {max_illuminance_lx: 2000, max_duration_s: 30, max_dose_percent: 40}
  onset: {source: photodiode, timeout_s: 1}
  led: {output: led, max_duration_s: 2}
  cue_output: cue
page: {host: 127.0.0.1, port: 0}
