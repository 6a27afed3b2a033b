"""False alarms and delays of a monitor's detector, beside an interval that is checked after every batch."""

import numpy as np
from statsmodels.stats.proportion import confint_proportions_2indep
from tqdm import tqdm

from benchmarks.measure import heading, row
from tests.solvers.monitoring.streams import ALPHA, LIMIT, batches, blind_batches, watch

HALVES, YEAR = [0.5, 0.5], 365
SEASONS = 0.5 + 0.4 * np.sin(np.arange(YEAR) / 10)[:, None]

AT_THE_LIMIT = {
    "Batches of 200, rates 0.4 and 0.5": (1000, lambda r: batches(r, YEAR, 200, HALVES, [0.4, 0.5])),
    "Batches of 1": (200, lambda r: batches(r, YEAR, 1, HALVES, [0.4, 0.5])),
    "Batches of 20,000": (200, lambda r: batches(r, YEAR, 20_000, HALVES, [0.4, 0.5])),
    "A group of 5%, rates 0.04 and 0.05": (200, lambda r: batches(r, YEAR, 200, [0.05, 0.95], [0.04, 0.05])),
    "Both rates swing with the seasons": (200, lambda r: batches(r, YEAR, 200, HALVES, SEASONS * [0.8, 1])),
    "Six groups, three at the limit": (200, lambda r: batches(r, YEAR, 600, [1 / 6] * 6, [0.4, 0.5] * 3)),
    "Blind, batches of 200": (200, lambda r: blind_batches(r, YEAR, 200, LIMIT)),
    "Blind, batches of 5": (200, lambda r: blind_batches(r, YEAR, 5, LIMIT)),
}
# The fair batches before the fall, the low group's share, and the ratio after it.
FALLS = [(0, 0.5, 0.5), (100, 0.5, 0.5), (365, 0.5, 0.5), (3650, 0.5, 0.5), (100, 0.2, 0.5), (100, 0.5, 0.7)]


def alarms_of_peers(stream) -> tuple[bool, bool]:
    """For the first two groups: a batch's ratio under the limit, and an interval on all so far under it."""
    people, favoured = (np.array([getattr(b, part)[:2] for b in stream]) for part in ("people", "favoured"))
    with np.errstate(all="ignore"):
        rates, n, k = favoured / people, people.cumsum(0), favoured.cumsum(0)
        _, upper = confint_proportions_2indep(
            k[:, 0], n[:, 0], k[:, 1], n[:, 1], compare="ratio", method="log", alpha=2 * ALPHA
        )
    return bool((rates[:, 0] < LIMIT * rates[:, 1]).any()), bool((upper < LIMIT).any())


def delay(random, past: int, share: float, ratio: float) -> float:
    shares = [share, 1 - share]
    alarm, detector = watch(batches(random, past, 200, shares, [0.5, 0.5]))
    assert alarm == np.inf
    return watch(batches(random, 1000, 200, shares, [0.5 * ratio, 0.5]), detector)[0]


if __name__ == "__main__":
    random = np.random.default_rng(0)
    heading("365 batches at a true ratio of 0.8", "Streams", "Ever alert", "95% interval", "Batch's ratio")
    for name, (count, draw) in AT_THE_LIMIT.items():
        streams = (draw(random) for _ in tqdm(range(count), name, leave=False))
        alarms = np.array([(watch(stream)[0] < np.inf, *alarms_of_peers(stream)) for stream in streams])
        ours, each, interval = (f"{share:.1%}" for share in alarms.mean(0))
        row(name, count, ours, interval, each)

    heading("Fair batches before", "Low group's share", "Ratio after", "Median delay", "90th percentile")
    for past, share, ratio in FALLS:
        delays = [delay(random, past, share, ratio) for _ in range(200 if past < 1000 else 30)]
        row(past, share, ratio, *np.quantile(delays, [0.5, 0.9], method="higher").astype(int))
