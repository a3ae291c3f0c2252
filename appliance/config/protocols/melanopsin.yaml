description: A pulse that melanopsin sees and the cones do not
conditions:
  melanopsin:
    isolate: {target: melanopic}
    background: {channels: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9], illuminance_lx: 5000}
    before_s: 30
    duration_s: 3
    after_s: 15
repeats: 3
adaptation_s: 10
interval_s: 60
