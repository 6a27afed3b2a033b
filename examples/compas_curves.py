"""The COMPAS curves of Zhou's thesis (section 4.3): score against days to re-offence, in 20-day periods.

Needs compas.csv, ProPublica's two-year file. Open the forecast's page in the dashboard to see the curves.
"""

import polars as pl
from common import options, print_means

from evenhand.client import Client

if __name__ == "__main__":
    arguments = options(__doc__)
    defendants = (
        pl.read_csv(arguments.data / "compas.csv")
        .filter(
            pl.col("race").is_in(["African-American", "Caucasian"]),
            pl.col("r_charge_degree").is_in(["(M1)", "(M2)"]),
            pl.col("priors_count") < 2,
            sex="Male",
            age_cat="25 - 45",
            c_charge_degree="M",
            two_year_recid=1,
        )
        .with_columns(sample=pl.concat_str("race", "r_charge_degree", separator=" "))
    )
    columns = {
        "time": "days_to_reoffence",
        "value": "decile_score",
        "trajectory": "sample",
        "group_by": ["race"],
    }
    forecast = Client(arguments.url).make(
        "forecasts", name="COMPAS curves", data=defendants, period=20, horizon=1, **columns
    )
    result = forecast.result
    print(
        f"{defendants.height} defendants in {len(result['fitted'])} periods: "
        f"{arguments.url}/forecasts/{forecast['id']}\n"
    )
    losses = [
        {"Group": name, "Loss, fair": group["loss"], "Loss, pooled": group["pooled_loss"]}
        for name, group in result["groups"].items()
    ]
    print_means(losses, "Group")
