# Macaques. These settings have met no real monkey data.
# To change a value, write a file that begins with "extends: monkey" and holds only what differs.
species: Macaca mulatta

vision:
  polarity: dark  # the pupil is darker than the iris
  # Any other size is a wrong fit, so the sample is invalid. These apply once the rig has a scale.
  min_diameter_mm: 1
  max_diameter_mm: 10

phase:
  detector: forecast  # or published, to replicate the paper
  lead_ms: 0  # from a frame's capture to the stimulus's arrival; the forecast aims this far ahead
  forecast:
    per_min: 3.6  # the target rate of each kind; fewer events are surer
    min_confidence: 0  # no phase fires at a lower probability
    balance: false  # true holds back a kind that is two events ahead of the rarest
  # The values of Kronemer et al. 2024, doi:10.3758/s13428-024-02545-7.
  published:
    block_s: 0.1  # one decision per block
    baseline_s: 0.5  # thresholds are renewed this often; nothing fires before the first renewal
    search_s: 5  # the longest stretch that the curve is fitted to
    peak_percentile: 75  # of the baseline's local maxima
    trough_percentile: 25  # of its local minima
    dilation_percentile: 99  # of its steps from sample to sample
    constriction_percentile: 1

gate:
  interval_s: 1.5  # the least time between events
  interval_per_kind: true  # each kind keeps its own
  max_delay_ms: 100  # an older event is logged as late, and not fired

# Control events, at times that have nothing to do with the pupil. To turn them on, set per_min
# (2, say) and give the output "random" a pin in the rig file.
random:
  per_min: 0

# The share of events that are logged as sham, and not fired. Each recording draws its own order.
sham:
  share: 0

# The output that each kind fires; the rig file gives it a pin. "peak: off" turns a kind off.
triggers:
  dilation: {output: dilation, width_ms: 10}
  peak: {output: peak, width_ms: 10}
  constriction: {output: constriction, width_ms: 10}
  trough: {output: trough, width_ms: 10}
  random: {output: random, width_ms: 10}
