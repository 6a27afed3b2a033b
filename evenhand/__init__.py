"""Group-blind bias repair, fair forecasting and fairness audits, served over HTTP.

The public interface is the HTTP API, the `evenhand` command, `evenhand.client`, `evenhand.sklearn` and
`evenhand.simulators`. Every other module is internal.
"""

__version__ = "0.2.0"
