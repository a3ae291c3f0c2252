# It fires often and forgives any delay, so that a loaded computer shows every kind of message.
extends: mouse
vision: {model: model.tflite}
gate: {interval_s: 0.1, max_delay_ms: 10000}
random: {per_min: 240, seed: 1}
triggers:
  peak: {output: laser}
  trough: {output: laser}
