"""False alarms and delays of a monitor's detector, beside an interval that is checked after every batch."""

import numpy as np
import polars as pl
from sklearn.ensemble import HistGradientBoostingClassifier
from statsmodels.stats.proportion import confint_proportions_2indep
from tqdm import tqdm

from benchmarks.measure import heading, row
from evenhand.app.features.monitors.watching.blind import Calibration
from evenhand.solvers.membership.tables import CensusTables
from evenhand.solvers.monitoring.detector import Batch
from tests.harness import SHARED
from tests.repairs import ADULT_COLUMNS, adult_csv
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


def read_adult() -> tuple[pl.DataFrame, np.ndarray, np.ndarray]:
    """The table, each row's level in six features, and the decision of a boosted model on those."""
    table = pl.read_csv(
        adult_csv(SHARED).replace(", ", ",").strip().encode(),
        has_header=False,
        new_columns=ADULT_COLUMNS.split(","),
    ).drop_nulls()
    columns = [
        np.searchsorted(np.quantile(column, np.arange(1, 8) / 8), column)
        if column.dtype.is_numeric()
        else column
        for column in table.select(
            "age", "workclass", "education_num", "marital_status", "occupation", "hours_per_week"
        )
    ]
    levels = np.column_stack([np.unique(np.asarray(column), return_inverse=True)[1] for column in columns])
    model = HistGradientBoostingClassifier(max_iter=60, max_depth=4, random_state=0)
    return table, levels, model.fit(levels, table["income"].str.starts_with(">")).predict(levels)


def adult_delays(random, is_low, levels, is_chosen, ratio: float) -> tuple[float, float]:
    """With groups and blind. Half of the people are the census, and the stream is drawn from the others."""
    known, others = np.array_split(random.permutation(len(levels)), 2)
    groups = np.eye(2)[1 - is_low]
    tables = [np.eye(column.max() + 2)[column[known]].T @ groups[known] for column in levels.T]
    census = CensusTables.of(tables, tables[0].sum(0), [len(known)] * len(tables))
    cells = (levels + census.starts[:-1]).astype(np.uint16)
    # Enough of the rejected are chosen by lot to bring the true ratio up to `ratio`.
    low, high = is_chosen[others] @ groups[others] / groups[others].sum(0)
    lot = (ratio * high - low) / (1 - low - ratio * (1 - high))
    drawn = random.choice(others, (YEAR, 200))
    decisions = is_chosen[drawn] | (random.random(drawn.shape) < lot)

    def blind():
        calibration = Calibration.start(census)
        for rows in drawn:
            calibration = calibration.after(census, cells[rows], np.ones(len(rows)), len(rows))
            yield calibration.membership(cells[rows])

    return tuple(
        watch(Batch(q.sum(0), d @ q, np.ones(2)) for q, d in zip(members, decisions, strict=True))[0]
        for members in (groups[drawn], blind())
    )


def on_adult(random) -> None:
    table, levels, is_chosen = read_adult()
    heading(
        "Adult, 60 streams",
        "True ratio",
        "With groups: alert",
        "Median delay",
        "Blind: alert",
        "Median delay",
    )
    for column, low in (("sex", "Female"), ("race", "Black")):
        for ratio in (0.8, 0.6):
            is_low = (table[column] == low).to_numpy()
            delays = np.array([adult_delays(random, is_low, levels, is_chosen, ratio) for _ in range(60)])
            cells = ((f"{(each < np.inf).mean():.0%}", f"{np.median(each):g}") for each in delays.T)
            row(low, ratio, *(cell for pair in cells for cell in pair))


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

    on_adult(np.random.default_rng(0))
