"""The section that shows a published table or a population as it was understood."""

from evenhand.app.marginals.result import REASONS, UnderstoodBand, UnderstoodTable
from evenhand.app.pages.blocks import Section, Table, count, exact, number

_MOST_GROUPS = 8
_OPEN_POINTS = 30


def understood_section(table: UnderstoodTable, title: str = "The table, as it was understood") -> Section:
    groups = list(table.groups)[:_MOST_GROUPS]
    bands = {(band.feature, band.label): band for band in table.bands}
    banded = [name for name in table.features if any(band.feature == name for band in table.bands)]
    rows = []
    for at, point in enumerate(table.points):
        values = dict(zip(table.features, point, strict=True))
        ranges = [_range(bands[name, str(values[name])]) for name in banded]
        rows.append([*map(exact, point), *ranges, *(_figure(table.groups[name][at]) for name in groups)])
    blanks = [""] * (len(table.features) + len(banded) - 1)
    rows.append(["All that was used", *blanks, *(_figure(table.totals[name]) for name in groups)])
    notes = []
    if table.point_count > len(table.points):
        notes.append(f"The first {len(table.points):,} of {table.point_count:,} rows.")
    if len(groups) < len(table.groups):
        notes.append(f"The first {len(groups)} of {len(table.groups)} groups.")
    read_as = ["Read as"] if len(banded) == 1 else [f"{name}, read as" for name in banded]
    tables = [Table("Figures used", [*table.features, *read_as, *groups], rows, " ".join(notes))]
    if table.left_out:
        left_out = [
            [entry.label, entry.column or "Headings", REASONS[entry.reason].capitalize()]
            for entry in table.left_out
        ]
        note = "To use one of these after all, name it in the setting “keep”."
        if table.left_out_count > len(left_out):
            note = f"The first {len(left_out):,} of {table.left_out_count:,}. {note}"
        tables.append(Table("Left out", ["Label", "Found in", "Why"], left_out, note))
    text = [f"Only the rows where {name} is {value} were used." for name, value in table.chosen.items()]
    if table.summed_over:
        text.append(f"Rows were added together over {', '.join(table.summed_over)}.")
    was_interpreted = bool(table.left_out or table.bands or text)
    return Section(title, text, tables=tables, folded=not was_interpreted or len(rows) > _OPEN_POINTS)


def _figure(value: float) -> str:
    return count(value) if value >= 100 else number(value)


def _range(band: UnderstoodBand) -> str:
    if band.lower is None:
        return f"under {band.upper:,.12g}"
    end = "and over" if band.upper is None else f"to under {band.upper:,.12g}"
    return f"{band.lower:,.12g} {end}"
