"""A result in a few lines of plain words."""

from collections.abc import Iterator

from veplab.averaging.ledger import list_reasons
from veplab.averaging.traces import Condition
from veplab.measures.measure import Peak
from veplab.results.summary import Summary


def describe_result(result: Summary) -> str:
    lines = ["SIMULATED DATA"] if result.simulated else []
    for condition in result.conditions:
        lines += _condition(condition)
    lines.append(result.timing.statement)
    lines += [f"Warning: {warning}" for warning in result.warnings]
    return "\n".join(lines)


def _condition(condition: Condition) -> Iterator[str]:
    rejected = condition.rejected
    reasons = f", {sum(rejected.values())} rejected ({list_reasons(rejected)})" if rejected else ""
    yield f"{condition.name}: {condition.accepted} sweeps accepted{reasons}"
    for measure in condition.measures:
        yield f"  {measure.statement}"
        yield from (f"  {_peak(name, peak)}" for name, peak in measure.peaks.items())
        yield from (f"  {hint}" for hint in measure.hints)


def _peak(name: str, peak: Peak) -> str:
    interval = " (95%: {:.1f} to {:.1f})".format(*peak.time_ci_ms) if peak.time_ci_ms else ""
    placed = ", placed by the operator" if peak.placed_by == "operator" else ""
    return (
        f"{name:<5}{peak.time_ms:6.1f} ms{interval}, {peak.amplitude_uv:.1f} µV from "
        f"{peak.amplitude_from}{placed}"
    )
