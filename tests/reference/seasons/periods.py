"""The test of a period out of sample, and the search for up to two."""

from math import ceil
from typing import NamedTuple

import numpy as np

from tests.reference.seasons.profiles import Profile, mean_between

CALENDAR = (4, 5, 7, 12, 24, 48, 365.25 / 7, 60, 96, 120, 144, 168, 288, 336, 365.25)
CALENDAR += (672, 720, 1008, 1440, 2016)
BAR, NEAR_TIE, COMPARABLE, SAME, NESTING = 5.5, 0.92, 0.6, 0.05, 5


class Fit(NamedTuple):
    period: float = 0.0
    score: float = 0.0
    correlation: float = 0.0

    def merit(self):
        if self.period in CALENDAR:
            return self.score / NEAR_TIE**2
        return self.score * (NEAR_TIE if self.period % 1 else 1)


def best_of(fits):
    return max([Fit(), *fits], key=Fit.merit)


def nearest_whole(x):
    return int(x + 0.5)


def autocovariance(values, lags):
    return np.correlate(values, values, "full")[len(values) - 1 :][: lags + 1]


def clipped_changes(y):
    """Centred, and no larger than four times the size of those that are not 0."""
    changes = np.diff(y) - np.diff(y).mean()
    is_moving = np.abs(np.diff(y)) > 1e-6 * np.abs(changes).mean()
    limit = 4 * np.abs(changes).sum() / max(is_moving.sum(), 1)
    return np.clip(changes, -limit, limit)


def filled(y):
    known = np.flatnonzero(~np.isnan(y))
    return np.interp(np.arange(len(y)), known, y[known])


def without_season(y, period):
    """The series whose changes are y's, less what earlier cycles say of them."""
    changes = np.diff(y if period else filled(y))
    if period:
        profile = Profile(period)
        for t, change in enumerate(changes):
            miss = 0 if np.isnan(change) else change - profile.at(t)
            profile.learn(t, miss, t / period)
            changes[t] = miss if t >= period else 0
    return np.append(0, np.cumsum(changes))


def running_profile(values, length):
    """The profile's value at each phase, just after it has learned that value."""
    cycles = np.resize(values, (ceil(len(values) / length), length))
    for c in range(1, len(cycles)):
        cycles[c] = cycles[c - 1] + max(1 / (c + 1), 0.15) * (cycles[c] - cycles[c - 1])
    return cycles.ravel()[: len(values)]


def repetition(values):
    return max(values[1:] @ values[:-1] / (values @ values), 0)


def fit_in_blocks(y, period, blocks):
    """How well the changes between blocks are predicted by those of earlier cycles."""
    width = period / blocks
    edges = len(y) - width * np.arange(int(len(y) / width), -1, -1)
    changes = clipped_changes(mean_between(y, edges[:-1], edges[1:]))
    late = blocks * ceil(6 / blocks) if blocks < 6 else 0
    if len(changes) <= late + blocks:
        return Fit(period)
    after = running_profile(changes[: len(changes) - late], blocks)
    before = np.append(np.zeros(blocks), after[:-blocks])
    # The profile's mean is a trend and no season. It is taken from before the last change.
    means = np.append([0] * (1 if late else 2), np.cumsum(after - before) / blocks)[: len(after)]
    actual, guess = (changes[late:] - means)[blocks:], (before - means)[blocks:]
    if not np.any(actual * guess):
        return Fit(period)
    correlation = actual @ guess / np.sqrt((actual @ actual) * (guess @ guess))
    terms = min((actual @ actual) * (guess @ guess) / np.sum((actual * guess) ** 2), len(actual))
    repeats = repetition(actual - guess) * repetition(guess)
    terms *= (1 - min(repeats, 0.99)) / (1 + repeats)
    score = np.sqrt(-terms * np.log(1 - min(correlation**2, 0.99)))
    return Fit(period, np.sign(correlation) * score, correlation)


class Series:
    """One series, with the periods that it proposes and their tests."""

    def __init__(self, y):
        self.y, self.longest, self.lags = y, min(len(y) / 2.2, 2048), min(len(y) // 2, 2560)
        self._covariances, self._fits = autocovariance(clipped_changes(y), self.lags), {}

    def fit(self, period):
        if not 2 <= period <= self.longest:
            return Fit(period)
        if period not in self._fits:
            cuts = [int(period), *(blocks for blocks in (8, 32, 128, 512) if 2 * blocks <= period)]
            fits = (fit_in_blocks(self.y, period, blocks) for blocks in cuts)
            self._fits[period] = max(fits, key=lambda fit: fit.score)
        return self._fits[period]

    def fit_near(self, period):
        calendar = [other for other in CALENDAR if abs(other - period) < SAME * period]
        return max(map(self.fit, [nearest_whole(period), period, *calendar]), key=Fit.merit)

    def correlation(self, lag, span):
        """Of the changes over `span` ticks."""
        offsets = np.arange(1 - span, span)
        pairs = span - np.abs(offsets)
        return pairs @ self._covariances[lag + offsets] / (pairs @ self._covariances[abs(offsets)])

    def smooth_span(self, lag):
        return max(min(lag // 4, self.lags - lag), 1)

    def height(self, lag, span):
        return self.correlation(lag, span) * np.sqrt(len(self.y) / span)

    def sharp_peaks(self):
        """Each is a height, a lag and a span."""
        return [(self.height(lag, 1), lag, 1) for lag in range(2, int(self.longest) + 1)]

    def smooth_peaks(self):
        """A peak ends where the height has halved."""
        peaks, top = [], (0,)
        for lag in range(8, int(self.longest) + 1):
            height = self.height(lag, self.smooth_span(lag))
            top = max(top, (height, lag, self.smooth_span(lag)))
            if height <= top[0] / 2:
                peaks, top = [*peaks, top], (0,)
        return [*peaks, top]

    def refined(self, period, span):
        """From the peaks near 1, 2, 4... times the period, while they last."""
        reach, multiple, first, precision = max(period // 4, 1), 1, None, 0
        while multiple < self.lags:
            centre = nearest_whole(multiple * period)
            if not span + reach < centre < self.lags - span - reach:
                break
            lags = range(centre - reach, centre + reach + 1)
            top = max(lags, key=lambda lag: self.correlation(lag, span))
            left, middle, right = (self.correlation(top + k, span) for k in (-1, 0, 1))
            first, bend = first or middle, 2 * middle - left - right
            if middle <= first / 2 or bend <= 0:
                break
            period = (top + np.clip((right - left) / (2 * bend), -1, 1)) / multiple
            precision, multiple = 0.5 / multiple, 2 * multiple
        return nearest_whole(period) if abs(period - nearest_whole(period)) < precision else period

    def proposals(self, above):
        """The calendar's periods over `above` that show at all, and the highest peaks."""
        for period in CALENDAR:
            lag = nearest_whole(period)
            spans = (1, self.smooth_span(lag)) if above < lag <= len(self.y) / 2.2 else ()
            if any(self.height(lag, span) > 1.5 for span in spans):
                yield self.fit(period)
        for peaks in self.sharp_peaks(), self.smooth_peaks():
            for _, lag, span in sorted((p for p in peaks if p[0] > BAR / 2), reverse=True)[:3]:
                yield self.fit_near(self.refined(lag, span))

    def best_divisor(self, whole, least):
        divisors = [whole.period / k for k in range(least, 8) if whole.period / k >= 2]
        fits = {divisor: self.fit_near(divisor) for divisor in divisors}
        return best_of(fit for d, fit in fits.items() if abs(fit.period - d) < SAME * d)


def goes_into(divisor, whole):
    times = whole / divisor
    return times > 0.5 and abs(times - nearest_whole(times)) < 0.2


def can_nest(inner, outer):
    return nearest_whole(outer.period / inner.period) >= NESTING


class Search:
    def __init__(self, y, in_use=()):
        self.y, self.in_use, self.whole = y, in_use, Series(without_season(y, 0))

    def without(self, fit):
        return Series(without_season(self.y, fit.period))

    def is_significant(self, fit):
        return fit.merit() > (BAR / 2 if fit.period in self.in_use else BAR)

    def best(self, series, above=0):
        """A period in use wins a near tie."""
        held = [series.fit(period) for period in self.in_use if period > above]
        held, new = best_of(filter(self.is_significant, held)), best_of(series.proposals(above))
        if self.is_significant(new) and not goes_into(new.period, above):
            return new if NEAR_TIE * new.merit() > held.merit() else held
        return held

    def is_comparable(self, part, whole):
        return self.is_significant(part) and (
            part.score > COMPARABLE * whole.score
            or (part.period in CALENDAR and part.correlation > COMPARABLE * whole.correlation)
        )

    def is_material(self, first, second, rest):
        """Whether `second` stands out in `rest` above what is left there of `first`."""
        share = 1 if can_nest(first, second) else COMPARABLE
        return self.is_significant(second) and share * second.score > rest.fit(first.period).score

    def shortest(self, fit):
        """A period gives way to a divisor that leaves nothing of it."""
        part = self.whole.best_divisor(fit, 2)
        is_settled = fit.period in (*self.in_use, *CALENDAR)
        if not self.is_comparable(part, fit) or (part.period % 1 and is_settled):
            return fit
        rest = self.without(part)
        return fit if self.is_material(part, rest.fit(fit.period), rest) else self.shortest(part)

    def periods(self):
        first = self.best(self.whole)
        if not first.period:
            return []
        first = self.shortest(first)
        rest = self.without(first)
        second = self.best(rest, first.period)
        if not self.is_material(first, second, rest):
            second = self.whole.best_divisor(first, NESTING)
            if not self.is_comparable(second, first):
                return [first]
        short, long = sorted([first, second])
        is_harmonic = goes_into(short.period, long.period) and (
            not can_nest(short, long) or (short.period < 20 and short.period not in CALENDAR)
        )
        return [long] if is_harmonic else [short, long]
