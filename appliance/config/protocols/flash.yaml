# The flash series of Mazziotti et al. 2021, doi:10.1523/ENEURO.0122-21.2021.
description: Ten flashes of a plain LED on the trigger board
conditions:
  flash: {led: true, duration_s: 0.5}
repeats: 10
adaptation_s: 5
interval_s: 5.5
analysis: plr
