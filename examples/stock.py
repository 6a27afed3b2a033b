"""The stock forecast of Zhou's thesis (chapter 3): each price from the 20 before it, from the 21st on.

Needs stock.txt, one price a line.
"""

import numpy as np
from common import options, print_means, scratch_client

WINDOW = 20


def fit(actual: np.ndarray, forecast: np.ndarray) -> float:
    return float(100 * (1 - np.linalg.norm(actual - forecast) / np.linalg.norm(actual - actual.mean())))


if __name__ == "__main__":
    arguments = options(__doc__, repeats=100)
    prices = np.loadtxt(arguments.data / "stock.txt")[: WINDOW + arguments.repeats]
    forecasts = {"The last value": prices[WINDOW - 1 : -1]}
    with scratch_client(arguments.url) as client:
        for engine in ("state-space", "moment"):
            ahead = []
            for end in range(WINDOW, len(prices)):
                data = [{"day": day, "price": prices[day]} for day in range(end - WINDOW, end)]
                forecast = client.make(
                    "forecasts", data=data, time="day", value="price", horizon=1, engine=engine
                )
                ahead.append(forecast.result["forecast"][0]["value"])
            forecasts[f"`{engine}`"] = np.array(ahead)
    print_means(
        [{"Forecast": name, "Fit (%)": fit(prices[WINDOW:], path)} for name, path in forecasts.items()],
        "Forecast",
    )
