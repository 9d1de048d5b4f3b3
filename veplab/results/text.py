"""A result in a few lines of plain words."""

from collections.abc import Iterator

from veplab.averaging.traces import Condition
from veplab.flags import Flag, banner, merged, to_list, warning_lines
from veplab.ledger import list_reasons
from veplab.results.summary import Summary


def describe_result(result: Summary) -> str:
    lines = banner(result.simulated)
    for condition in result.conditions:
        lines += _condition(condition, len(result.conditions) > 1)
    for difference in result.differences:
        lines.append(f"{difference.name}:")
        for contrast in difference.measures:
            lines.append(f"  {contrast.statement}")
            lines += [f"  {row.label}: {row.text}" for row in contrast.metrics.values()]
        lines += [f"  {line}" for line in difference.delay_lines]
    for curve in result.tuning:
        lines.append(f"{curve.title}:")
        lines += [f"  {point.at:<7.3g}{point.text}" for point in curve.points]
    if not result.is_average:
        lines += [result.timing.statement, result.timing.budget_statement]
    text = "\n".join(lines)
    unsaid = (flag for flag in warnings_of(result) if flag.text not in text)
    return "\n".join([text, *warning_lines(unsaid)])


def warnings_of(result: Summary) -> list[Flag]:
    """The flags to list beneath its metrics, each once."""
    placed = (
        (" on ".join(filter(None, [f.condition, f.measure])), f) for f in to_list(result.flags)
    )
    return merged(placed, sum(len(condition.measures) for condition in result.conditions))


def _condition(condition: Condition, is_one_of_several: bool) -> Iterator[str]:
    rejected = condition.rejected
    reasons = f", {sum(rejected.values())} rejected ({list_reasons(rejected)})" if rejected else ""
    if not any(measure.from_average for measure in condition.measures):
        yield f"{condition.name}: {condition.accepted} sweeps accepted{reasons}"
    elif is_one_of_several:
        yield f"{condition.name}:"
    for measure in condition.measures:
        yield f"  {measure.statement}"
        yield from (f"  {row.label}: {row.text}" for row in measure.shown_metrics)
    if condition.scalp:
        yield f"  {condition.scalp_statement}"
