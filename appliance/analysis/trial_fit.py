"""Fits the mean response of one condition in one run, by the common-drive and consensus models."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize

from appliance.analysis.cleaning import Flags, Floats, resample
from appliance.analysis.common_drive import FILTER_S, PupilFilter, generator, smoothed
from appliance.analysis.intervals import percentiles, slope, slope_interval

CONSENSUS_TERMS = ("onset", "response", "boxcar")
CONSENSUS_FILTER = PupilFilter(10.1, 0.93, 1)  # Hoeks and Levelt 1993; it dilates
_POINTS = 200  # the response is fitted at about this many times
_JITTER_S = 0.1


@dataclass(frozen=True)
class Fit:
    """A response as a constant plus scaled shapes, one in each column."""

    shapes: Floats
    measured: Floats
    scales: Floats

    def predicted(self, scales: Floats | None = None) -> Floats:
        curve = self.shapes @ (self.scales if scales is None else scales)
        return np.asarray(curve - curve.mean() + self.measured.mean())

    def r2(self, scales: Floats | None = None) -> float:
        """Return the share of variance explained, with its own scales or with others."""
        return float(1 - np.var(self.measured - self.predicted(scales)) / np.var(self.measured))


@dataclass(frozen=True)
class GainFit(Fit):
    """A fit with one scale, and 95 % intervals."""

    gain_interval: tuple[float, float]
    r2_interval: tuple[float, float]


@dataclass(frozen=True)
class CarryOver:
    """The part of a condition's response that is left over from neighbouring trials.

    `spread` covers a condition's own trials alone. `pupil` is what the other conditions add.
    """

    spread: Floats
    pupil: Floats


class TrialSet:
    """The chosen trials of a run, cut to one window.

    `blind` flags the samples of `time_s` in which no saccade could be seen to start.
    """

    def __init__(
        self,
        time_s: Floats,
        pupil: Floats,
        saccades_s: Floats,
        trials: pd.DataFrame,
        chosen: pd.DataFrame,
        window_s: float,
        rate_hz: float,
        blind: Flags | None = None,
    ) -> None:
        self._trials, self._rate_hz = trials, rate_hz
        self._onsets_s = onsets_s = chosen.onset_s.to_numpy()
        self._block = block = max(1, round(window_s * rate_hz / _POINTS))
        points = round(window_s * rate_hz) // block
        self.lag_s = (np.arange(points) * block + (block - 1) / 2) / rate_hz
        self._lengths = np.minimum(np.round(chosen.duration_s.to_numpy() * rate_hz), points * block)
        # Rows are trials, and columns samples since the onset.
        self._lasting = (np.arange(points * block) < self._lengths[:, None]).astype(np.float32)
        epochs = resample(time_s, pupil, onsets_s[:, None] + self.lag_s)
        self._known = np.isfinite(epochs) & (self.lag_s < chosen.duration_s.to_numpy()[:, None])
        self._epochs = np.where(self._known, epochs, 0)
        trial = np.searchsorted(onsets_s, saccades_s + 0.5 / rate_hz) - 1
        sample = np.round((saccades_s - onsets_s[trial]) * rate_hz).astype(int)
        inside = (trial >= 0) & (sample < self._lengths[trial])
        self._saccade_trial, self._saccade_sample = trial[inside], sample[inside]
        self._watched = self._lasting
        if blind is not None:
            firsts = np.round((onsets_s - time_s[0]) * rate_hz).astype(int)
            rows = firsts[:, None] + np.arange(points * block)
            self._watched = self._lasting * ~np.r_[blind, True].take(rows, mode="clip")
            self._watched[self._saccade_trial, self._saccade_sample] = 1
        self.saccades = int(inside.sum())
        self.covered = bool(self._known.any(0).all())

    def response(self) -> Floats:
        """Return the mean pupil at `lag_s`."""
        return self._mean(self._epochs)

    def smoothed_chance(self, weights: NDArray[np.int64] | None = None) -> Floats:
        """Return the chance of a saccade in each sample, among the trials that could show one.

        Each row of `weights` says how often each trial counts.
        """
        if weights is None:
            return np.asarray(self.smoothed_chance(np.ones((1, len(self._onsets_s)), int))[0])
        samples = self._watched.shape[1]
        counts = [
            np.bincount(self._saccade_sample, weight[self._saccade_trial], samples)
            for weight in weights
        ]
        watched = weights.astype(np.float32) @ self._watched
        return smoothed(np.array(counts) / np.maximum(watched, 1), self._rate_hz)

    def coarse(self, values: Floats) -> Floats:
        """Return values of each sample as means about `lag_s`."""
        return np.asarray(values.reshape(*values.shape[:-1], -1, self._block).mean(-1))

    def common_drive(
        self, filter_: PupilFilter, k: float, resamples: int, others: CarryOver
    ) -> list[GainFit]:
        """Fit equation 7 as published; and with the saccade rate smoothed, clear of `others`."""
        weights = self._draws(resamples)
        whole, many_whole = self.response(), self._responses(weights)

        def fit(chance: Floats, resampled: Floats, carried: CarryOver | None) -> GainFit:
            spread = carried.spread if carried else self.spread(filter_)
            measured, responses = (
                one - (carried.pupil if carried else 0) for one in (whole, many_whole)
            )
            shape, many = (self.coarse(generator(one, k)) @ spread.T for one in (chance, resampled))
            gains = slope(many, responses)
            r2s = percentiles(gains**2 * many.var(1) / responses.var(1))
            interval = percentiles(gains)
            if carried:
                interval = slope_interval(shape, measured, many, responses, len(self._onsets_s))
            return GainFit(shape[:, None], measured, slope(shape, measured)[None], interval, r2s)

        return [
            fit(self._chance(), self._resampled(weights), None),
            fit(self.smoothed_chance(), self.smoothed_chance(weights), others),
        ]

    def level_interval(self, resamples: int) -> tuple[float, float]:
        """Return the interval of the response's mean."""
        return percentiles(self._responses(self._draws(resamples)).mean(1))

    def consensus(self) -> Fit:
        """Fit impulses at onset and response, and a box between them. None may be negative."""
        onsets_s, delays_s = self._trials.onset_s.to_numpy(), self._trials.response_s.to_numpy()
        terms = np.zeros((3, *self._epochs.shape))
        for row, onset_s in enumerate(self._onsets_s):
            for other in self._overlapping_trials(onset_s, float(np.nanmax(delays_s, initial=0))):
                lag_s = onset_s + self.lag_s - onsets_s[other]
                terms[0, row] += CONSENSUS_FILTER.at(lag_s)
                if np.isfinite(delay_s := delays_s[other]):
                    terms[1, row] += CONSENSUS_FILTER.at(lag_s - delay_s)
                    terms[2, row] += CONSENSUS_FILTER.area(lag_s)
                    terms[2, row] -= CONSENSUS_FILTER.area(lag_s - delay_s)
        shapes, measured = np.array([self._mean(term) for term in terms]).T, self.response()
        scales, _ = optimize.nnls(shapes - shapes.mean(0), measured - measured.mean())
        return Fit(shapes, measured, scales)

    def spread(self, filter_: PupilFilter) -> Floats:
        """Return the matrix that takes a generator to the mean pupil, if all trials share it.

        For even trials that follow at once it is the paper's circular convolution. Otherwise
        earlier trials count at their true distance, and between trials the generator is taken to
        stay at its mean over the window's last quarter.
        """
        total = self._within(self._pairs(), filter_)
        return np.asarray(total - np.outer(total.sum(1), self._rest()))

    def spreads_of(
        self, conditions: Collection[str], filter_: PupilFilter
    ) -> Iterator[tuple[str, Floats]]:
        """Yield the part of `spread` that comes from earlier trials of each of these conditions.

        A gain scales the generator's departure from its mean, and holds until the next onset.
        """
        names, onsets_s = self._trials.condition.to_numpy(), self._trials.onset_s.to_numpy()
        window_s = len(self.lag_s) * self._block / self._rate_hz
        lengths_s = np.minimum(self._trials.duration_s.to_numpy(), window_s)
        resting = max(0.0, 1 - lengths_s[:-1].sum() / (onsets_s[-1] - onsets_s[0]))
        level = resting * self._rest() + (1 - resting) / len(self.lag_s)
        pairs = defaultdict(list)
        for row, other in self._pairs():
            if names[other] in conditions and onsets_s[other] < self._onsets_s[row]:
                pairs[names[other]].append((row, other))
        for name, its in pairs.items():
            rows, others = np.transpose(its)
            at_s = self._onsets_s[rows, None] + self.lag_s
            held = filter_.area(at_s - onsets_s[others, None])
            held -= filter_.area(at_s - onsets_s[others + 1, None])
            held = self._rate_hz * (held * self._known[rows]).sum(0) / self._known.sum(0)
            total = self._within(its, filter_)
            total += np.outer(held - total.sum(1), self._rest()) - np.outer(held, level)
            yield name, total

    def _mean(self, epochs: Floats) -> Floats:
        return np.asarray((epochs * self._known).sum(0) / self._known.sum(0))

    def _overlapping_trials(self, onset_s: float, lasting_s: float) -> range:
        """Return the trials, of any condition, that the pupil can still show in this one."""
        edges_s = [onset_s - FILTER_S - lasting_s, onset_s + 1e-9]
        return range(*np.searchsorted(self._trials.onset_s.to_numpy(), edges_s))

    def _pairs(self) -> list[tuple[int, int]]:
        """Return each chosen trial's row with each trial of the run that it still shows."""
        felt = (self._overlapping_trials(onset_s, self.lag_s[-1]) for onset_s in self._onsets_s)
        return [(row, other) for row, others in enumerate(felt) for other in others]

    def _rest(self) -> Floats:
        """Return the weights that give a generator's level between trials."""
        last = max(1, len(self.lag_s) // 4)
        return np.concatenate([np.zeros(len(self.lag_s) - last), np.full(last, 1 / last)])

    def _within(self, pairs: Iterable[tuple[int, int]], filter_: PupilFilter) -> Floats:
        """Return the matrix from a generator, within these trials' windows, to the mean pupil."""
        points = len(self.lag_s)
        onsets_s, durations_s = self._trials.onset_s.to_numpy(), self._trials.duration_s.to_numpy()
        apart_s = np.arange(1 - points, points) * self._block / self._rate_hz
        apart = np.subtract.outer(np.arange(points), np.arange(points)) + points - 1
        # Most trials are whole and alike, so their taps are summed before a matrix is made.
        taps: dict[tuple[int, bytes], Floats] = defaultdict(lambda: np.zeros(len(apart_s)))
        for row, other in pairs:
            lasting = int(np.searchsorted(self.lag_s, durations_s[other]))
            ago_s = self._onsets_s[row] - onsets_s[other]
            taps[lasting, self._known[row].tobytes()] += filter_.at(apart_s + ago_s)
        total = np.zeros((points, points))
        for (lasting, flags), summed in taps.items():
            total[:, :lasting] += summed[apart[:, :lasting]] * np.frombuffer(flags, bool)[:, None]
        return np.asarray(total * self._block / self._known.sum(0)[:, None])

    def _chance(self) -> Floats:
        """Return the share of trials with a saccade in each sample, as published."""
        counts = np.bincount(self._saccade_sample, minlength=self._lasting.shape[1])
        return np.asarray(counts / np.maximum(self._lasting.sum(0), 1))

    def _resampled(self, weights: NDArray[np.int64]) -> Floats:
        """Return the published chances of trials drawn with replacement."""
        random, samples = np.random.default_rng(1), self._lasting.shape[1]
        reach = max(1, round(_JITTER_S * self._rate_hz))
        counts = np.empty((len(weights), samples))
        for row, weight in enumerate(weights):
            # A trial drawn twice would put its saccades twice into the same samples, leave more
            # of them empty than real data do, and so inflate the gain. A small shift undoes that.
            drawn = np.repeat(self._saccade_sample, weight[self._saccade_trial])
            drawn = np.abs(drawn + random.integers(-reach, reach + 1, len(drawn)))
            drawn = np.abs(samples - 1 - np.abs(samples - 1 - drawn))
            counts[row] = np.bincount(drawn, minlength=samples)[:samples]
        return np.asarray(counts / np.maximum(weights.astype(np.float32) @ self._lasting, 1))

    def _draws(self, resamples: int) -> NDArray[np.int64]:
        """Return how often each trial is drawn, in each bootstrap sample."""
        trials = len(self._onsets_s)
        return np.random.default_rng(0).multinomial(trials, np.full(trials, 1 / trials), resamples)

    def _responses(self, weights: NDArray[np.int64]) -> Floats:
        known = weights @ self._known.astype(float)
        return np.where(known > 0, weights @ self._epochs / np.maximum(known, 1), self.response())
