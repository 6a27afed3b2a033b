"""The model that is kept with a forecast, for predictions on new trajectories."""

from dataclasses import asdict, dataclass

import numpy as np

from evenhand.app.features.forecasts.inputs.observations import Columns
from evenhand.app.features.forecasts.inputs.units import Bounds, Units
from evenhand.app.storage.bundle import Bundle
from evenhand.app.tables.times.calendar import Calendar
from evenhand.solvers.dynamics.engines.kalman import Predictor
from evenhand.solvers.dynamics.mix.predictor import Mix
from evenhand.solvers.dynamics.problem.panel import Scatter
from evenhand.solvers.dynamics.problem.system import System


@dataclass(frozen=True)
class StoredModel:
    """The names of these fields, and of their own, are the stored format."""

    columns: Columns
    calendar: Calendar
    units: Units
    horizon: int
    level: float
    predictor: Predictor | Mix | None
    """None where the engine determined no system."""
    bounds: Bounds

    def to_bundle(self) -> Bundle:
        meta, arrays = asdict(self), {}
        if isinstance(self.predictor, Predictor):
            system = meta["predictor"]["system"]
            arrays = {name: system.pop(name) for name in list(system) if isinstance(system[name], np.ndarray)}
        return Bundle(meta, arrays)

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> "StoredModel":
        meta, stored = bundle.meta, bundle.meta["predictor"]
        predictor: Predictor | Mix | None = None
        if stored is not None and "system" in stored:
            system = System(**(stored["system"] | bundle.arrays))
            predictor = Predictor(
                system, Scatter(**stored["scatter"]), stored["memory"], stored["start_variance"]
            )
        elif stored is not None:
            predictor = Mix.from_dict(stored)
        return cls(
            Columns(**meta["columns"]),
            Calendar(**meta["calendar"]),
            Units(**meta["units"]),
            meta["horizon"],
            meta["level"],
            predictor,
            Bounds(**meta.get("bounds", {})),
        )
