"""A relaxation: its bound and how far that is shown to hold, its minimisers, and its size."""

from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from evenhand.app.features.relaxations.result import MinimiserReport, RelaxationResult
from evenhand.app.pages.blocks import Figure, Section, Table, count, exact, failing, words
from evenhand.app.pages.site import Form, Resource, ResultView
from evenhand.app.web.caller import Caller

METHOD = (
    "The polynomial problem is relaxed to a semidefinite program over the moments of its variables, whose "
    "optimum bounds the problem's. The bound is taken from the dual side. It is certified if the solver's "
    "residual, and rounding error, are accounted for over the whole feasible set; if not, it is shown only "
    "within a region, and on all but large problems a local search has failed to refute it. It is the "
    "optimum itself only if points that attain it are found, each checked by putting it back in the problem."
)
_MOST_VARIABLES = 200
_MOST_POINTS = 6
_LARGEST_MATRIX = 8


def finding(resource: Resource) -> str:
    result = RelaxationResult.model_validate(resource["result"])
    if result.bound is None:
        return {
            "infeasible": "The relaxation is infeasible, so there is no bound.",
            "unbounded": "The relaxation gives no bound, and the problem may have no optimum.",
        }.get(result.outcome, "The relaxation was built for export, and not solved.")
    optimum, side = ("maximum", "at most") if _maximises(resource) else ("minimum", "at least")
    if result.attained:
        value = result.minimisers[0].objective
        claim = f"{optimum} is {value if abs(value) > abs(value - result.bound) else 0:.7g}"
    else:
        claim = f"{optimum} is {side} {_outwards(result.bound, resource)}"
    if result.certified:
        return f"The {claim}, and the bound is certified for the whole feasible set."
    if result.region is not None:
        return f"The {claim} within a limited region, but that is not certified for the whole feasible set."
    return f"The solver found that the {claim}, but that is not certified."


def sections(resource: Resource, caller: Caller) -> list[Section]:
    result = RelaxationResult.model_validate(resource["result"])
    point = "Maximiser" if _maximises(resource) else "Minimiser"
    figures = {"Outcome": words(result.outcome)}
    if result.bound is not None:
        figures |= {
            "Upper bound" if _maximises(resource) else "Lower bound": _outwards(result.bound, resource),
            "Certified": "Yes" if result.certified else failing("No", "may not hold everywhere"),
            "Attained": "Yes" if result.attained else "Not shown",
        }
    tables = []
    if result.minimisers:
        shown = {f"{point} {at}": each for at, each in enumerate(result.minimisers[:_MOST_POINTS], 1)}
        tables.append(_points(f"{point}s", shown, len(result.minimisers)))
    if result.best_found is not None:
        best = result.best_found
        rows = [
            ("Objective", exact(best.objective)),
            *((name, exact(at)) for name, at in best.values.items()),
        ]
        tables.append(_cut("The best point that a local search found", ["Figure", "Value"], rows))
    if result.region is not None:
        ranges = [(name, _in_full(low), _in_full(high)) for name, (low, high) in result.region.items()]
        tables.append(_cut("Where the bound is shown to hold", ["Variable", "From", "To"], ranges))
    found = [Section("Bound", figures=figures, tables=tables), _program(result, point)]
    if result.minimisers and result.minimisers[0].matrices:
        found.append(_matrices(result.minimisers[0], point))
    return found


def _maximises(resource: Resource) -> bool:
    return resource["request"].get("sense") == "max"


def _outwards(bound: float, resource: Resource) -> str:
    """Rounded so that it is still a bound."""
    rounding = ROUND_CEILING if _maximises(resource) else ROUND_FLOOR
    digits = 9 if 1e-4 <= abs(bound) < 1e9 else 3 if abs(bound) < 1 else 7
    return Figure(f"{float(Context(digits, rounding).create_decimal(bound)):.{digits}g}", bound)


def _in_full(value: float) -> str:
    """A narrow region far from the origin needs all its digits."""
    return Figure(f"{value:.15g}", value)


def _cut(title: str, header: list[str], rows: list, note: str = "") -> Table:
    if len(rows) > _MOST_VARIABLES:
        note = f"The first {_MOST_VARIABLES} of {len(rows):,} rows. {note}"
    return Table(title, header, rows[:_MOST_VARIABLES], note.strip())


def _points(title: str, shown: Mapping[str, MinimiserReport], found: int) -> Table:
    points = list(shown.values())
    rows: list[tuple[object, ...]] = [("Objective", *(exact(each.objective) for each in points))]
    if len(points) > 1 and all(each.weight is not None for each in points):
        rows.append(("Share of the solution", *(each.weight for each in points)))
    if any(each.matrices for each in points):
        rows.append(("Size of the matrices", *(each.dimension for each in points)))
    names = dict.fromkeys(name for each in points for name in each.values)
    rows += [(name, *(exact(each.values.get(name)) for each in points)) for name in names]
    note = f"{len(points)} of the {found} that were found. " if found > len(points) else ""
    return _cut(title, ["Figure", *shown], rows, note + "The problem may have others.")


def _program(result: RelaxationResult, point: str) -> Section:
    rows: list[tuple[str, object]] = [
        ("Order", result.order),
        ("Unknowns", count(result.moment_count)),
        ("Equations", count(result.equation_count)),
        ("Blocks", count(len(result.block_sizes))),
        ("Rows of the largest block", count(max(result.block_sizes, default=0))),
    ]
    if result.solver is not None:
        rows += [
            ("Solver", result.solver.name),
            ("Objective at its moments", exact(result.solver.primal_value)),
            ("Its relative error", result.solver.error),
        ]
    if result.flat is not None:
        rows.append(("Ranks stand still (flat)", "Yes" if result.flat else "No"))
    if result.minimisers:
        worst = max(value for each in result.minimisers for _, value in each.residuals)
        rows.append((f"Largest residual of a {point.lower()}", worst))
    return Section(
        "Semidefinite program", tables=[Table("Size and accuracy", ["Figure", "Value"], rows)], folded=True
    )


def _matrices(minimiser: MinimiserReport, point: str) -> Section:
    title, size = f"Matrices of {point.lower()} 1", minimiser.dimension
    if size > _LARGEST_MATRIX or len(minimiser.matrices) > 30:
        return Section(title, [f"They are {size} by {size}, and are in the result's JSON."], folded=True)
    header = ["Row", *(f"Column {at + 1}" for at in range(size))]
    shown = dict(minimiser.matrices) | ({"The state": [minimiser.state]} if minimiser.state else {})
    tables = [
        Table(
            name, header, [(at, *(round(entry, 6) + 0.0 for entry in row)) for at, row in enumerate(rows, 1)]
        )
        for name, rows in shown.items()
    ]
    return Section(title, tables=tables, folded=True)


VIEW = ResultView(
    "Relaxation",
    sections,
    METHOD,
    actions=f"{__package__}:actions.html",
    finding=finding,
    labels={"sense": "Minimum or maximum", "ball": "Radius of the ball", "paulis": "Pauli matrices"},
)
FORM = Form(
    "relaxation",
    "Polynomial bound",
    "Bound the optimum of a polynomial in numbers or operators, and find where it is attained.",
    f"{__package__}:form.html",
    needs_dataset=False,
)
