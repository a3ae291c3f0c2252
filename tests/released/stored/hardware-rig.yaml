# This is only read, and never run.
camera: {driver: usb, device: /dev/video0, format: MJPG, fps: 60, exposure_ms: 4, gain: 10}
board: {driver: arduino, port: /dev/ttyACM0, feedback_pin: 11}
outputs: {dilation: 2, constriction: 3, laser: 4, random: 5}
inputs:
  switch: {pin: 7, role: arm, active_low: true}
start_armed: true
storage: {folder: data}
tracker:
  driver: pupil-core
  host: 127.0.0.1
  port: 50020
  eye: left
  method: 3d
  min_confidence: 0.7
  freeze_model: true
  frames: world
  record: true
  annotate: true
streams: {zmq: on, lsl: off}
light:
  driver: stlab
  host: 127.0.0.1
  username: lab
  password_env: HUB_PASSWORD
  calibration: calibration
  field_deg: 180
  limits: {max_setting: 3000, max_temperature_c: 45}
  onset: {source: camera, threshold: 4, roi: [0, 0, 100, 100]}
  spectrometer: {serial: S001, uj_per_count: sts.txt, collection_area_cm2: 0.12}
