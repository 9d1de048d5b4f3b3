"""What a group says, in words, tables and JSON."""

from collections.abc import Iterator, Sequence
from typing import Any

from pydantic_core import to_jsonable_python

from analysis.electrodes import listed
from veplab.flags import SIMULATED, Flag, codes, to_list, warning_lines
from veplab.measures.measure import p_text
from veplab.measures.windows import describe_metric
from veplab.protocols import protocol_of
from veplab.report.findings import Findings, ReportTable
from veplab.results.methods import in_words, methods
from veplab.results.names import COMPARISONS
from veplab.results.summary import library_versions
from veplab.study import statistics, tables
from veplab.study.comparisons import SELECTED, WAVEFORM, Comparison
from veplab.study.grand_averages import GrandAverage
from veplab.study.people import Cell
from veplab.study.study import Study

NAME = "group"
_MOST_NAMED = 12
#: What a run says of its peaks or of its test is in the table, and does not concern the group.
_OF_THE_WAVES = (
    "lag-uncorrected", "timing", "blinks-corrected", "blinks-rejected", "interpolated", "reviewed",
    "incomplete", "crosstalk", "eyes", "muscle", "other-channel", "other-protocol", "file",
)  # fmt: skip


def findings(
    study: Study,
    tests: Sequence[Comparison],
    averages: Sequence[GrandAverage],
) -> Findings:
    flags, simulated = list(_flags(study, averages)), study.results[0].simulated
    paragraph = methods(study.results, _methods(study, tests))
    counted = [person for person in study.people if person.waves]
    sizes = ", ".join(f"{name} {len(own)}" for name, own in study.groups.items())
    text = [f"People: {len(counted)}{sizes and f' ({sizes})'}. Runs: {len(study.results)}."]
    if untested := sum(each.p_value is None for each in tests):
        text.append(
            f"Not made, for want of people: {untested} of the comparisons in {COMPARISONS}."
        )
    if len(tests) > 1:
        text.append("Each comparison stands alone, so among many, one may pass by chance.")
    means, missing = list(tables.means(study)), list(tables.missing(study))
    shown = [*_comparison_tables(tests), _means_table(study, means), _missing_table(missing)]
    return Findings(
        NAME,
        "A group",
        _values(study, tests, averages, means, missing, flags) | {"methods": paragraph},
        [*text, *warning_lines(flags)],
        tables=[table for table in shown if table.rows],
        simulated=simulated,
        flags=flags,
        methods=paragraph,
        pictures_first=True,
    )


def _values(
    study: Study,
    tests: Sequence[Comparison],
    averages: Sequence[GrandAverage],
    means: Sequence[tables.Mean],
    missing: Sequence[tables.Missing],
    flags: Sequence[Flag],
) -> dict[str, Any]:
    values = {
        "people": [
            {
                "subject": each.label,
                "details": each.details,
                "runs": [m.name for m in each.members if m.run],
            }
            for each in study.people
        ],
        "by": study.by,
        "metrics": study.metrics,
        "grand_averages": [
            {"name": e.name, "condition": e.condition, "group": e.group, "people": len(e.people)}
            for e in averages
        ],
        "means": [
            {
                "group": group,
                **cell._asdict(),
                "people": count,
                **row.model_dump(include={"value", "interval", "unit"}),
            }
            for group, cell, count, _, row in means
        ],
        "comparisons": tests,
        "missing": [{"subject": who, **cell._asdict(), "flags": why} for who, cell, why in missing],
        "warnings": [flag.text for flag in to_list(flags)],
        "flags": flags,
    }
    return to_jsonable_python(values)


def _means_table(study: Study, means: Sequence[tables.Mean]) -> ReportTable:
    """With a column for each group, or else one for everybody."""
    groups: list[str | None] = [*study.groups] or [None]
    found: dict[Cell, dict[str | None, str]] = {}
    for group, cell, count, of, row in means:
        interval = row.interval_text and f" ({row.interval_text})"
        found.setdefault(cell, {})[group] = f"{row.value_text}{interval}, {count} of {of}"
    rows = [(*cell, *(own.get(group, "") for group in groups)) for cell, own in found.items()]
    header = ("Condition", "On", "Metric", *(group or "Everybody" for group in groups))
    return ReportTable("Means with their 95% intervals, and how many have a value", header, rows)


def _comparison_tables(tests: Sequence[Comparison]) -> list[ReportTable]:
    found: dict[str, list[tuple[object, ...]]] = {}
    for each in (each for each in tests if each.p_value is not None):
        people = each.people[0] if each.kind == "paired" else "{}, {}".format(*each.people)
        spans = ", ".join(f"{first:.0f} to {last:.0f} ms" for first, last in each.differs_ms)
        difference = each.difference.text if each.difference else spans and f"at {spans}"
        effect = each.effect_size.text if each.effect_size else ""
        p_value = p_text(each.p_value or 0).removeprefix("p ").removeprefix("= ")
        row = each.measure, each.metric, people, difference, p_value, effect, codes(each.flags)
        found.setdefault(each.title, []).append(row)
    header = ("On", "Metric", "People", "Difference", "p", "Hedges's g", "Flags")
    return [ReportTable(title, header, rows) for title, rows in found.items()]


def _missing_table(missing: Sequence[tables.Missing]) -> ReportTable:
    """Metrics that lack the same people for the same reason share a row."""
    people: dict[tuple[str, str, str, str], list[str]] = {}
    for who, cell, why in missing:
        people.setdefault((*cell, codes(why)), []).append(who)
    metrics: dict[tuple[str, ...], list[str]] = {}
    for (condition, measure, metric, causes), own in people.items():
        metrics.setdefault((condition, measure, listed(own, _MOST_NAMED // 2), causes), []).append(
            metric
        )
    rows = [(*at[:2], listed(own, 2), *at[2:]) for at, own in metrics.items()]
    return ReportTable("Who has no value", ("Condition", "On", "Metric", "Who", "Why"), rows)


def _flags(study: Study, averages: Sequence[GrandAverage]) -> Iterator[Flag]:
    if study.results[0].simulated:
        yield SIMULATED
    yield from (member.problem for member in study.members if member.problem)
    yield from _of_people(study)
    yield from _of_channels(study, averages)
    protocols = [protocol_of(result.settings) for result in study.results]
    windows = {(each.name, *map(round, each.window_ms)) for each in protocols}
    if len(windows) > len({each.name for each in protocols}):
        yield Flag("window", "The runs' windows differ, so waveforms have the times that all have.")
    if any(row.value is None for person in study.people for row in person.rows.values()):
        yield SELECTED
    found: dict[str, dict[str, str]] = {}
    for member in (each for each in study.members if each.run):
        for flag in (flag for flag in to_list(member.result.flags) if flag.code in _OF_THE_WAVES):
            found.setdefault(flag.code, {}).setdefault(member.name, flag.text)
    for code, texts in found.items():
        name, text = next(iter(texts.items()))
        yield Flag(code, f"In {len(texts)} of {len(study.results)} runs, such as {name}: {text}")


def _of_people(study: Study) -> Iterator[Flag]:
    def named(people: Any) -> str:
        return listed([person.label for person in people], _MOST_NAMED)

    people, table = study.people, study.participants
    nameless = [each for each in people if any(m.is_nameless and m.run for m in each.members)]
    if nameless and len(people) > 1:
        yield Flag(
            "subject",
            f"Recordings without a subject's label were each taken for another person: "
            f"{named(nameless)}. If anybody has several, say so with --participants.",
        )
    if absent := named(each for each in people if not each.members):
        yield Flag("missing", f"No recording was found for: {absent}.")
    if table and (
        unlisted := named(
            e for e in people if e.members and not any(m.is_listed for m in e.members)
        )
    ):
        yield Flag("missing", f"{table.path.name} has no row for: {unlisted}.")
    if study.by and (alone := named(each for each in people if study.by not in each.details)):
        yield Flag("missing", f"In no group, since their '{study.by}' is not given: {alone}.")
    if several := named(e for e in people if any(len(set(own)) > 1 for own in e.runs.values())):
        yield Flag("replicates", f"Several runs of one person were averaged, for: {several}.")
    if study.by and not study.between:
        yield Flag("not-compared", f"No groups of '{study.by}' were compared. Give --groups A B.")


def _of_channels(study: Study, averages: Sequence[GrandAverage]) -> Iterator[Flag]:
    for average in (
        each for each in averages if not each.group and each.condition in study.conditions
    ):
        lacking = (
            f"{name} ({listed(who, 3)})"
            for name in average.waves
            if (who := [p.label for p in average.people if p.wave(average.condition, name) is None])
        )
        if text := listed(list(lacking), _MOST_NAMED):
            yield Flag(
                "bad-channel",
                f"In '{average.condition}', some channels go without some people: {text}.",
            )


def _methods(study: Study, tests: Sequence[Comparison]) -> Iterator[str]:
    for name, metric in study.metrics.items():
        if any(result.settings.metrics.get(name) != metric for result in study.results):
            yield f"{name} was {describe_metric(metric)}, read off each average."
    people = [person for person in study.people if person.waves]
    yield f"Grand averages gave each of {len(people)} people the same weight."
    if len(study.results) > len(people):
        yield "One person's runs of a condition were first averaged, weighted by their sweeps."
    made = {(each.kind, each.metric == WAVEFORM) for each in tests if each.p_value is not None}
    if ("paired", False) in made:
        yield "Paired t-tests compared metrics within people, with Hedges's g of the differences."
    if ("between", False) in made:
        pairs = in_words(f"{one} with {other}" for one, other in study.between)
        yield f"Welch's t-tests compared the metrics of {pairs}, with Hedges's g."
    if any(is_waveform for _, is_waveform in made):
        yield (
            "Waveforms were compared after the stimulus by two-sided cluster permutation tests "
            f"(MNE-Python {library_versions()['MNE-Python']}; threshold p = 0.05, sum of t, up to "
            f"{statistics.PERMUTATIONS} permutations)."
        )
    if made:
        yield "P-values were not corrected for the number of metrics and channels."
