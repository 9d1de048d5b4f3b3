"""A group as rows: one for every person and metric, and one for each mean and comparison."""

from collections.abc import Iterator, Sequence

import numpy as np

from veplab.flags import Flag, codes
from veplab.measures.estimate import Estimate, scaled
from veplab.results.tables import METRIC_COLUMNS, UNITS, Cells, metric_cells
from veplab.study.comparisons import Comparison, rows_with_value
from veplab.study.people import Cell, Person, on_one_turn
from veplab.study.statistics import reach_of_mean
from veplab.study.study import Study

COMPARISON_COLUMNS = (
    "kind", "first", "second", "within", "measure", "metric", "n_first", "n_second", "mean_first",
    "mean_second", "difference", "low", "high", "unit", "t", "df", "p_value", "effect_size",
    "effect_low", "effect_high", "from_ms", "to_ms", "missing", "flags",
)  # fmt: skip
_REASONS = ("missing", "unclear", "no-wave", "not-detected", "not-measured", "left-out", "unlike")

#: The group, or None for everybody; of what; how many have a value, of how many; and their mean.
Mean = tuple[str | None, Cell, int, int, Estimate]
#: Who, from what, and why.
Missing = tuple[str, Cell, Sequence[Flag]]


def detail_columns(study: Study) -> dict[str, str]:
    """The table's title for each of the people's details, which may not be one of its own."""
    names = dict.fromkeys(name for person in study.people for name in person.details)
    return {name: f"participant_{name}" if name in METRIC_COLUMNS else name for name in names}


def _why_no_row(study: Study, person: Person, cell: Cell) -> tuple[Flag, ...]:
    causes = () if cell.condition in person.waves else person.problems
    return study.why_missing(person, cell.condition, cell.measure), *causes


def people_rows(study: Study) -> Iterator[Cells]:
    units = {cell: row.unit for person in study.people for cell, row in person.rows.items()}
    columns = detail_columns(study)
    for person in study.people:
        details = {title: person.details.get(name) for name, title in columns.items()}
        for cell in study.cells:
            row, runs = person.rows.get(cell), person.runs.get(cell.condition, ())
            if row is None:
                why = _why_no_row(study, person, cell)
                row = Estimate(label=cell.metric, unit=units[cell], flags=why)
            place = (
                person.label,
                " + ".join(dict.fromkeys(runs)) or None,
                cell.condition,
                cell.measure,
            )
            yield metric_cells(place, row, codes(row.flags)) | details


def means(study: Study) -> Iterator[Mean]:
    """For everybody, and then for each group."""
    for group, people in ((None, study.people), *study.groups.items()):
        for cell in study.cells:
            if not (rows := rows_with_value(people, cell)):
                continue
            values = on_one_turn(np.array([row.number for row in rows]), rows[0].unit)
            mean, reach = values.mean(), reach_of_mean(values)
            interval = None if reach is None else scaled([mean - reach, mean + reach], 1)
            row = Estimate(
                label=cell.metric, value=scaled(mean, 1), interval=interval, unit=rows[0].unit
            )
            yield group, cell, len(rows), len(people), row


def missing(study: Study) -> Iterator[Missing]:
    """Each person without a value, and the flags that say why."""
    for cell in study.cells:
        for person in (person for person in study.people if person.value(cell) is None):
            row = person.rows.get(cell)
            flags = row.flags if row else _why_no_row(study, person, cell)
            yield person.label, cell, [flag for flag in flags if flag.code in _REASONS] or flags


def comparison_row(each: Comparison) -> Cells:
    difference, effect = each.difference or Estimate(), each.effect_size or Estimate()
    cells = (
        *(each.kind, each.first, each.second, each.within, each.measure, each.metric),
        *each.people,
        *(each.means or (None, None)),
        *(difference.value, *(difference.interval or (None, None))),
        *(
            UNITS.get(difference.unit, difference.unit),
            each.t,
            each.degrees_of_freedom,
            each.p_value,
        ),
        *(effect.value, *(effect.interval or (None, None))),
        *(each.clusters[0][:2] if each.clusters else (None, None)),
        *(", ".join(each.missing) or None, codes(each.flags)),
    )
    return dict(zip(COMPARISON_COLUMNS, cells, strict=True))
