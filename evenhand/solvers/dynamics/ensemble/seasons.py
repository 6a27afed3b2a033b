"""The seasons of a panel: a short one that the forecasters model, and a long one that is taken out first."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from evenhand.solvers.base import Bools, Floats, Ints
from evenhand.solvers.dynamics.ensemble.log_offset import find_log_offset
from evenhand.solvers.dynamics.ensemble.shocks import find_shocks
from evenhand.solvers.dynamics.ensemble.smoothing import memory_for
from evenhand.solvers.dynamics.problem.histories import Histories, phase_means, phase_totals
from evenhand.solvers.dynamics.problem.panel import Observations, ratio
from evenhand.solvers.dynamics.problem.settings import Task
from evenhand.solvers.dynamics.validation.seasons import (
    MAX_SEASON,
    likeliest_season,
)

_LONGEST_SHORT = 60
_CYCLES = 6
"""Of a long season, that are looked at."""
_YEAR, _WORKING_YEAR = 365, 261
_SAMPLE = 24
_NEGLIGIBLE = 0.005
"""A share of the observations."""
_CELLS = 300_000
_COINCIDENCE = 0.01
"""The most peaks that chance alone may be expected to put on one date in every cycle."""
_NEIGHBOURS = 7
"""Harmonics over which a spectrum is averaged."""


@dataclass(frozen=True)
class Seasons:
    """Lengths in periods. One is no season."""

    log_offset: float
    """Seasons, like other changes, are taken to be in proportion to the distance from this."""
    short: int = 1
    long: int = 1
    leap_day: int | None = None
    """Given, the long season is the calendar's year."""
    tests_peaks: bool = False
    """Whether a long season's peak has to be too regular for chance. Early stored models do not test it."""
    drops_shocks: bool = False
    """Whether `shocks` finds any."""

    @classmethod
    def find(cls, observations: Observations, task: Task) -> "Seasons":
        """A length that the task gives is kept, and the other kind of season is still looked for."""
        given, leap_day = task.settings.season, task.domain.leap_day
        found = cls._find(observations, given, leap_day)
        if task.keep_shocks or not task.settings.uses_ensemble:
            return found
        # A shock weakens even a test on ranks, and distorts the log offset: look again without it.
        suspected, sample = replace(found, drops_shocks=True), observations.sample(10 * _SAMPLE)
        if not found.lengths and given is None:
            rows = _with_their_mean(Histories.of(sample, _CYCLES * _LONGEST_SHORT), found.log_offset)
            suspected = replace(suspected, short=likeliest_season(rows, 2, _LONGEST_SHORT, needed=0.0))
        if suspected.shocks(sample).mean() > _NEGLIGIBLE:
            found = cls._find(suspected.without_shocks(observations), given, leap_day)
        return replace(found, drops_shocks=True)

    @classmethod
    def _find(cls, observations: Observations, given: int | None, leap_day: int | None) -> "Seasons":
        log_offset = find_log_offset(observations)
        if given == 1:
            return cls(log_offset)
        histories = Histories.of(observations.sample(10 * _SAMPLE), _CYCLES * MAX_SEASON)
        rows = _with_their_mean(histories, log_offset)
        short = given if given and given <= _LONGEST_SHORT else _likeliest(rows, 2, _LONGEST_SHORT)
        if short > 1:
            log_offset = find_log_offset(observations, short)
        if rows.width < 2 * _LONGEST_SHORT:
            return cls(log_offset, short)

        def paired(long: int) -> Seasons:
            return cls(log_offset, short, long, leap_day if long == _YEAR else None, tests_peaks=True)

        if given and given > _LONGEST_SHORT:
            return paired(given if rows.width >= 2 * given else 1)
        plain = rows.holding(rows.values - rows.pattern(short))
        for long in (_YEAR, 7 * short, _WORKING_YEAR, _likeliest(plain, _LONGEST_SHORT + 1, MAX_SEASON)):
            if _LONGEST_SHORT < long <= min(rows.width // 2, MAX_SEASON):
                evidence = paired(long)._profile(rows)[1]
                if max(evidence[0], np.median(evidence[1:])) > 1:
                    return paired(long)
        return cls(log_offset, short)

    @property
    def lengths(self) -> list[int]:
        return [length for length in (self.short, self.long) if length > 1]

    @property
    def naive(self) -> int:
        """The season that the seasonal naive forecast repeats."""
        return min(self.lengths, default=1)

    def shocks(self, observations: Observations) -> Bools:
        """The observations that belong to a passing shock. Each trajectory is judged on its own history."""
        if not (self.drops_shocks and self.lengths):
            return np.zeros(observations.value.size, bool)
        found = []
        for part in observations.parts(_CELLS // self.memory):
            histories = Histories.of(part, self.memory).widened(self.memory)
            phases = [(self.short, histories.periods % self.short)] * (self.short > 1)
            if self.long > 1:
                phases.append((self.long, self._phase(histories.periods).clip(max=self.long - 1)))
            marked = find_shocks(_on_logarithms(histories, self.log_offset), phases)
            row = np.repeat(np.arange(len(histories)), part.lengths)
            age = histories.last[row] - part.period
            found.append((age < self.memory) & marked[row, (self.memory - 1 - age).clip(0)])
        return np.concatenate(found)

    def without_shocks(self, observations: Observations) -> Observations:
        """A trajectory's last observation is never part of one, so its forecast starts where it would."""
        shocks = self.shocks(observations)
        return observations.take(~shocks) if shocks.any() else observations

    def histories(self, observations: Observations, horizon: int) -> "Adjusted":
        histories = Histories.of(observations, self.memory, self.short)
        gain, shift = np.ones((len(histories), horizon)), np.zeros((len(histories), horizon))
        if self.long == 1:
            return Adjusted(histories, gain, shift)
        histories = histories.widened(self.memory)  # or a row's spectrum would depend on the others' lengths
        positive = histories.above(self.log_offset)[:, None]
        profile = self._profile(_on_logarithms(histories, self.log_offset))[0]
        periods = histories.last[:, None] + np.arange(1 - histories.width, horizon + 1)
        effect = np.take_along_axis(profile, self._phase(periods).clip(max=self.long - 1), axis=1)
        gain = np.exp(np.where(positive, effect, 0.0))
        shift = np.where(positive, self.log_offset * (1 - gain), effect)
        adjusted = histories.holding((histories.values - shift[:, :-horizon]) / gain[:, :-horizon])
        return Adjusted(adjusted.recent(memory_for(self.short)), gain[:, -horizon:], shift[:, -horizon:])

    @property
    def memory(self) -> int:
        return max(memory_for(self.short), _CYCLES * self.long)

    def _phase(self, periods: Ints) -> Ints:
        """A calendar year runs from March, so that 29 February comes last, at a phase of its own."""
        if self.leap_day is None:
            return periods % self.long
        return (4 * (periods - self.leap_day) - 1) % (4 * _YEAR + 1) // 4

    def _profile(self, histories: Histories) -> tuple[Floats, Floats]:
        """Each row's long season, (rows, phases), and its evidence, which is convincing above one.

        Peaks that recur on their own are kept whole. Of the rest, each harmonic is kept as far as it stands
        above the noise at its frequency, which is measured on what differs from cycle to cycle.
        """
        true_phase, size = self._phase(histories.periods), self.long
        phase, begun = true_phase.clip(max=size - 1), histories.begun
        cycles = np.maximum(histories.length[:, None] / size, 1.01)
        values = histories.holding(histories.values - histories.pattern(self.short)).values

        def spread(profile: Floats) -> Floats:
            return np.take_along_axis(profile, phase, axis=1)

        sharp = values - median_filter(values, (1, 15), mode="mirror")
        used = histories.seen & (true_phase < size)
        count = phase_totals(np.ones(used.shape), used, phase, size)
        peak = phase_means(sharp, used, phase, size)
        doubt = np.sqrt(ratio(phase_means((sharp - spread(peak)) ** 2, used, phase, size), count - 1))
        usual = 1.5 * np.nanquantile(np.where(histories.seen, np.abs(sharp), np.nan), 0.6, axis=1)[:, None]
        height = np.abs(peak) / np.maximum(4 * usual / np.sqrt(count.clip(1)), 3 * doubt).clip(1e-9)
        height[count < 1.5] = 0.0
        if self.tests_peaks:
            ordinary = used & (spread(height) < 1)
            height[_chance_peaks(sharp, ordinary, peak, count) > _COINCIDENCE] = 0.0
        peak[height < 1] = 0.0

        changes = np.diff(values - spread(peak), prepend=0.0)
        moved = np.pad(begun[:, :-1], ((0, 0), (1, 0)))
        typical = phase_means(changes, moved, phase, size)
        left = np.square(np.abs(np.fft.rfft((changes - spread(typical)) * moved)))[:, 1:]
        left = uniform_filter1d(left, _NEIGHBOURS * histories.width // size, mode="reflect")
        harmonics = np.arange(1, size // 2 + 1)
        noise = left[:, (harmonics * histories.width // size - 1).clip(0, left.shape[1] - 1)]
        noise = noise / (cycles * (cycles - 1)) + 1e-24
        waves = np.fft.rfft(typical)[:, 1:]
        power = np.square(np.abs(waves))
        # The first few harmonics are judged alone; so many follow that some would stand out by chance.
        broad = uniform_filter1d(power / noise, 2 * _NEIGHBOURS + 1, mode="reflect")
        kept = np.maximum(1 - 1.7 / broad.clip(1e-9), 0.0)
        kept[:, :4] = np.maximum(1 - 2 * ratio(noise, power), 0.0)[:, :4]
        waves = kept * waves / (1 - np.exp(-2j * np.pi * harmonics / size))
        profile = peak + np.fft.irfft(np.pad(waves, ((0, 0), (1, 0))), size)

        enough = histories.length >= 2 * size
        evidence = np.max([height.max(axis=1) / 1.5, (power / noise)[:, :3].max(axis=1) / 14], axis=0)
        return profile * enough[:, None], np.maximum(evidence, np.median(broad, axis=1) / 3) * enough


@dataclass(frozen=True)
class Adjusted:
    """Histories without their long season, and the map that puts it back on each step ahead."""

    histories: Histories
    gain: Floats
    shift: Floats

    def restore(self, forecasts: Floats) -> Floats:
        return forecasts * self.gain + self.shift


def _chance_peaks(values: Floats, ordinary: Bools, peak: Floats, count: Floats) -> Floats:
    """How many phases would be half as far out as each peak in every cycle, were the values shuffled."""
    share = np.zeros(peak.shape)
    for row, (own, used) in enumerate(zip(np.abs(values), ordinary, strict=True)):
        sizes = np.sort(own[used])
        share[row] = 1 - sizes.searchsorted(np.abs(peak[row]) / 2) / max(sizes.size, 1)
    return peak.shape[1] * share**count


def _on_logarithms(histories: Histories, log_offset: float) -> Histories:
    """The rows that reach down to `log_offset`, as only a new trajectory can, stay as they are."""
    values, rows = histories.values.copy(), histories.above(log_offset)
    values[rows] = np.log(values[rows] - log_offset)
    return replace(histories, values=values)


def _with_their_mean(histories: Histories, log_offset: float) -> Histories:
    """The mean movement of the rows that end last, and then some of the longest rows themselves."""
    histories = _on_logarithms(histories, log_offset)
    changes = np.diff(histories.values, prepend=histories.values[:, :1])
    changes = ratio(changes, np.abs(changes).sum(axis=1, keepdims=True) / histories.length[:, None])
    latest = histories.last == histories.last.max()
    mean = ratio(changes[latest].sum(axis=0), histories.begun[latest].sum(axis=0).astype(float))
    rows = np.argsort(-histories.length, kind="stable")[:_SAMPLE]
    return Histories(
        np.vstack([mean, changes[rows]]).cumsum(axis=1),
        np.vstack([histories.seen[latest].any(axis=0), histories.seen[rows]]),
        np.append(histories.last.max(), histories.last[rows]),
    )


def _likeliest(rows: Histories, least: int, most: int) -> int:
    return likeliest_season(rows.recent(max(memory_for(most), _CYCLES * most)), least, most)
