"""Traces to train the forecast on: simulated pupils, still ones, and real ones varied."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from appliance.analysis.phase_truth import GRID_HZ, Floats
from appliance.core.trace import Trace

_RATES_HZ = (10, 10, 15, 20, 20, 25, 30, 30, 40, 50, 60, 60, 60, 60)


def _between(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _lag(values: Floats, tau_s: float, times: int = 1) -> Floats:
    keep = math.exp(-1 / (tau_s * GRID_HZ))
    for _ in range(times):
        values = signal.lfilter([1 - keep], [1, -keep], values)
    return values


def _unit(values: Floats) -> Floats:
    """Scale to a mean change of 1 over a second."""
    change = np.abs(values[GRID_HZ:] - values[:-GRID_HZ]).mean()
    return np.asarray((values - values.mean()) / (change + 1e-12))


def _drive(rng: Generator, count: int, side: float) -> Floats:
    """Return bursts of nerve activity, most of them towards one side, on a restless floor."""
    bursts = rng.random(count) < _between(rng, 0.15, 2.5) / GRID_HZ
    sides = np.where(rng.random(count) < rng.uniform(0.6, 1), side, -side)
    drive = bursts * sides * rng.lognormal(0, rng.uniform(0.3, 0.9), count)
    return np.asarray(drive + rng.normal(0, drive.std() * _between(rng, 0.1, 1.5) + 1e-9, count))


def moving_pupil(rng: Generator, seconds: float, species: str) -> Floats:
    """Return sizes at GRID_HZ. A person's pupil shuts fast and opens slowly; a mouse's does not."""
    count = round((seconds + 20) * GRID_HZ)
    side = -1 if species == "human" else 1
    if species == "waves":
        time_s = np.arange(count) / GRID_HZ
        rates_hz = [_between(rng, 0.06, 0.9) for _ in range(rng.choice([1, 2, 3, 12]))]
        wave = sum(np.sin(math.tau * hz * time_s + rng.uniform(0, 7)) / hz**0.7 for hz in rates_hz)
        return np.asarray(np.exp(_unit(np.asarray(wave)) * _between(rng, 0.01, 0.1)))[1200:]
    quick = _lag(_drive(rng, count, side), _between(rng, 0.05, 0.22), int(rng.integers(2, 5)))
    quick = _unit(_lag(quick, _between(rng, 0.3, 2.0 if species == "human" else 4.0)))
    slow = _lag(_drive(rng, count, 1), _between(rng, 0.2, 0.6), 3)
    slow = _unit(_lag(slow, _between(rng, 0.5, 10)))
    drift = _unit(_lag(_lag(rng.normal(size=count), 20), 1))
    tremor = _unit(_lag(rng.normal(size=count), _between(rng, 0.04, 0.15), 2))
    wave = quick + _between(rng, 0.1, 1.5) * slow + _between(rng, 0.05, 0.5) * drift
    wave += _between(rng, 0.01, 0.25) * tremor
    if rng.random() < 0.3:  # hippus, or a task with a beat
        ring = signal.iirpeak(_between(rng, 0.15, 0.9), _between(rng, 1, 5), fs=GRID_HZ)
        hippus = _lag(signal.lfilter(*ring, rng.normal(size=count)), 0.12, 2)
        wave += _between(rng, 0.3, 1.2) * _unit(hippus)
    if species == "human" and rng.random() < 0.35:  # the screen changes
        flashes = (rng.random(count) < _between(rng, 0.05, 0.25) / GRID_HZ) * rng.random(count)
        reflex = _lag(_lag(flashes, _between(rng, 0.07, 0.16), 3), _between(rng, 0.8, 3))
        wave -= _between(rng, 0.5, 4) * _unit(reflex)
    unrest = _lag(rng.normal(size=count), 6, 2)
    speed = np.diff(wave, prepend=wave[0]) * np.exp(rng.uniform(0, 0.5) * unrest / unrest.std())
    wave = _unit(_lag(speed, 30))[1200:]
    return np.asarray(np.exp(wave * min(_between(rng, 0.015, 0.1), 0.35 / wave.std())))


def _noise(rng: Generator, count: int, rate_hz: float) -> Floats:
    noise = rng.standard_t(rng.choice([3, 5, 50, 50]), count)
    colour = rng.random()
    if colour < 0.4:  # a tracker's own filter
        noise = signal.lfilter([1], [1, -math.exp(-1 / (rate_hz * rng.uniform(0.01, 0.08)))], noise)
    elif colour < 0.6:  # flickering light, breath or a video codec
        cycles = np.cumsum(rng.normal(rng.uniform(2.5, 8), rng.uniform(0, 0.5), count)) / rate_hz
        noise += rng.uniform(0.5, 6) * np.sin(math.tau * cycles)
    return np.asarray(noise / noise.std())


def _gaze_errors(rng: Generator, count: int, rate_hz: float) -> Floats:
    """Return an error that holds for each fixation."""
    fixation = np.cumsum(rng.random(count) < _between(rng, 0.1, 1.5) / rate_hz)
    errors = rng.normal(size=fixation[-1] + 1)[fixation]
    return np.asarray(ndimage.uniform_filter1d(errors, 1 + round(rng.uniform(0, 0.06) * rate_hz)))


def _blink(rng: Generator, time_s: Floats, size: Floats, change: float) -> None:
    """Add blinks, which seldom come close together and often set off a constriction."""
    depth, apart_s = rng.choice([0, 0.03, 0.15, 0.7, 0.7]), _between(rng, 2.5, 60)
    reflex = change * rng.choice([0, 0, rng.uniform(0, 2.5)])
    bulge = max(change, 0.01 * np.median(size)) * rng.choice([0, rng.uniform(-1, 2)])
    starts_s = np.cumsum(rng.lognormal(math.log(apart_s), rng.uniform(0.3, 0.9), 200))
    for start_s in starts_s[starts_s < time_s[-1]]:
        after = np.maximum(time_s - start_s - 0.35, 0) / rng.uniform(0.5, 0.9)
        size -= reflex * rng.uniform(0, 1.5) * (after * np.exp(1 - after)) ** 1.5
        shut_s = _between(rng, 0.03, 0.5) if rng.random() < 0.95 else rng.uniform(1, 4)
        knots_s = np.cumsum([start_s, _between(rng, 0.03, 0.15), shut_s, _between(rng, 0.05, 0.3)])
        size *= 1 - depth * np.interp(time_s, knots_s, [0, 1, 1, 0]) ** 2
        # Trackers often read a little large, or small, just as the lid touches the pupil.
        size += (
            bulge * rng.random() * np.interp(time_s, knots_s - [0.06, 0.03, 0, -0.1], [0, 1, 1, 0])
        )
        if rng.random() < 0.85:  # otherwise the lid came only part of the way
            size[(time_s > knots_s[1]) & (time_s < knots_s[2])] = np.nan


def measured(rng: Generator, size: Floats, most_noise: float = 1.0) -> Trace:
    """Return what a tracker might make of true sizes at GRID_HZ, which may be constant."""
    rate_hz = float(rng.choice(_RATES_HZ))
    count = int((len(size) - 2) * rate_hz / GRID_HZ)
    jitter = rng.uniform(0, 0.5, count) * (rng.random() < 0.2)
    time_s = (np.arange(count) + jitter) / rate_hz
    change = np.median(np.abs(size[GRID_HZ:] - size[:-GRID_HZ]))
    still = change == 0
    seen = np.interp(time_s * GRID_HZ, np.arange(len(size)), size)
    noise = _between(rng, 5e-4, 0.03) if still else change * _between(rng, 0.005, most_noise)
    seen += noise * _noise(rng, count, rate_hz)
    if rng.random() < (0.7 if still else 0.3):
        shift = noise * _between(rng, 0.5, 20) if still else change * _between(rng, 0.03, 0.4)
        seen += min(shift, 0.06 * size.mean()) * _gaze_errors(rng, count, rate_hz)
    _blink(rng, time_s, seen, change)
    return Trace(time_s, np.where(seen > 0, seen, np.nan))


def varied(rng: Generator, trace: Trace, seconds: float) -> Trace:
    """Return a stretch of a real trace as another subject and tracker might have given it."""
    time_s = (trace.time_s - trace.time_s[0]) * _between(rng, 0.75, 1.4)
    start_s = rng.uniform(0, max(0, time_s[-1] - seconds))
    rows = slice(*np.searchsorted(time_s, [start_s, start_s + seconds]))
    time_s, size = time_s[rows], trace.pupil[rows] ** rng.choice([0.5, 1])
    rate_hz = 1 / np.median(np.diff(time_s))
    wanted_hz = 60 if rng.random() < 0.4 else rng.choice(_RATES_HZ)
    stride = max(1, round(rate_hz / wanted_hz))
    if wanted_hz == 60:  # as History averages a fast tracker's samples
        size = np.convolve(size, np.ones(stride) / stride)[: len(size)]
    time_s, size = time_s[::stride], size[::stride]
    if rng.random() < 0.5:
        second = round(rate_hz / stride)
        change = np.nanmedian(np.abs(size[second:] - size[:-second]))
        size = size + change * _between(rng, 0.01, 0.4) * _noise(rng, len(size), rate_hz / stride)
    return Trace(time_s, np.where(size > 0, size, np.nan))
