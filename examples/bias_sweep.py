"""The bias sweep of Zhou's thesis (section 4.2): each group's error as one group is under-represented.

An observation of the disadvantaged group is kept with probability beta. The data are generated.
"""

import numpy as np
from common import options, print_means, scratch_client

from evenhand.simulators import biased_panel

PERIODS, HORIZON = 20, 3
COLUMNS = {"time": "time", "value": "value", "trajectory": "trajectory", "group_by": ["group"]}

if __name__ == "__main__":
    arguments, records = options(__doc__, repeats=10), []
    for beta in (0.5, 0.6, 0.7, 0.8, 0.9):
        for seed in range(arguments.repeats):
            panel = biased_panel(beta, periods=PERIODS + HORIZON, seed=seed)
            data = [row for row in panel.rows() if int(row["time"]) <= PERIODS]
            with scratch_client(arguments.url) as client:
                for objective in ("pooled", "subgroup", "instant"):
                    result = client.make(
                        "forecasts", data=data, objective=objective, horizon=HORIZON, **COLUMNS
                    ).result
                    groups, path = result["groups"], [point["value"] for point in result["forecast"]]
                    misses = ((panel.values[:, PERIODS:] - path) ** 2).mean(axis=1)
                    records.append(
                        {"beta": str(beta), "Objective": objective}
                        | {f"nrmse, {name}": group["nrmse"] for name, group in groups.items()}
                        | {
                            "Worst-group loss": max(group["loss"] for group in groups.values()),
                            "The same, held out": max(
                                misses[np.array(panel.groups) == name].mean() for name in groups
                            ),
                        }
                    )
    print_means(records, "beta", "Objective")
