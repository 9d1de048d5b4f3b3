"""A result in a few lines of plain words."""

from collections.abc import Iterator

from veplab.averaging.traces import Condition
from veplab.ledger import list_reasons
from veplab.measures.measure import Peak
from veplab.results.summary import Summary


def describe_result(result: Summary) -> str:
    lines = ["SIMULATED DATA"] if result.simulated else []
    for condition in result.conditions:
        lines += _condition(condition, result.timing.budget_range)
    for curve in result.tuning:
        lines.append(f"{curve.title}:")
        lines += [f"  {point.at:<7.3g}{point.text}" for point in curve.points]
    if not result.is_average:
        lines += [result.timing.statement, result.timing.budget_statement]
    lines += [f"Warning: {warning}" for warning in result.warnings]
    return "\n".join(lines)


def _condition(condition: Condition, budget: str | None) -> Iterator[str]:
    rejected = condition.rejected
    reasons = f", {sum(rejected.values())} rejected ({list_reasons(rejected)})" if rejected else ""
    if not any(measure.from_average for measure in condition.measures):
        yield f"{condition.name}: {condition.accepted} sweeps accepted{reasons}"
    for measure in condition.measures:
        yield f"  {measure.statement}"
        yield from (f"  {_peak(name, peak, budget)}" for name, peak in measure.peaks.items())
        yield from (f"  {each.label}: {each.text}" for each in measure.quantities.values())
        if measure.unclear:
            yield f"  Unclear, so not given: {', '.join(measure.unclear)}"
        yield from (f"  {hint}" for hint in measure.hints)
    if condition.scalp:
        yield from (f"  {line}" for line in (condition.scalp_statement, *condition.scalp.hints))


def _peak(name: str, peak: Peak, budget: str | None) -> str:
    errors = [peak.time_ci_ms and "95%: {:.1f} to {:.1f}".format(*peak.time_ci_ms)]
    errors.append(budget and f"timing: {budget}")
    interval = f" ({'; '.join(filter(None, errors))})" if any(errors) else ""
    placed = ", placed by the operator" if peak.placed_by == "operator" else ""
    return (
        f"{name:<5}{peak.time_ms:6.1f} ms{interval}, {peak.amplitude_uv:.1f} µV from "
        f"{peak.amplitude_from}{placed}"
    )
