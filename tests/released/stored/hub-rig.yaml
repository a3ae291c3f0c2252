# The dose in dose/ is this hub's. The limit allows protocol.yaml once, and not twice.
camera: {driver: virtual, fps: 15}
board: {driver: virtual}
outputs: {dilation: 1, constriction: 2, laser: 3, random: 4, led: 5, cue: 6}
light:
  driver: stlab
  host: 127.0.0.1
  port: 33277
  calibration: calibration
  field_deg: 180
  limits: {max_dose_percent: 0.0006}
  onset: {timeout_s: 0.5}
  led: {output: led, max_duration_s: 2}
  cue_output: cue
