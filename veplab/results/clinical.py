"""What a clinical system's export says of a condition, put beside what veplab found."""

from daq.files.exam import Exam
from veplab.averaging.traces import Condition
from veplab.flags import MAKERS_CURSOR
from veplab.measures.estimate import Estimate, scaled
from veplab.measures.measure import Measure


def with_exam(condition: Condition, exam: Exam) -> Condition:
    measures = tuple(_with_cursors(each, condition.name, exam) for each in condition.measures)
    return condition.model_copy(update={"measures": measures, "eye": exam.eyes.get(condition.name)})


def _with_cursors(measure: Measure, condition: str, exam: Exam) -> Measure:
    rows = dict(measure.quantities)
    for cursor in exam.cursors:
        if (cursor.condition, cursor.channel) != (condition, measure.name):
            continue
        numbers = {"latency": (cursor.time_ms, "ms"), "amplitude": (cursor.amplitude_uv, "µV")}
        for what, (value, unit) in numbers.items():
            label = f"{exam.maker} {cursor.name} {what}"
            row = Estimate(label=label, value=scaled(value, 1), unit=unit, flags=(MAKERS_CURSOR,))
            rows[label] = row
    return measure.model_copy(update={"quantities": rows})
