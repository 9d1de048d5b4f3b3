"""Made-up exports in the layouts of Espion, RETIscan and ElVisML."""

import numpy as np
from made_up_sweeps import sweeps

TIMES_MS = np.arange(-20, 280, 2.0)
#: Each step's title, eye and P100.
STEPS = (("Pattern VEP 1°", "RE", 100), ("Pattern VEP 1°", "LE", 125))


def espion(steps=STEPS, trials=0, is_stacked=False, protocol="Pattern VEP", cursor="P100"):
    """The sheet's rows, with two results a step. Its tables lie side by side, or are stacked."""
    index, columns, markers, summary = [], [], [], []
    left = 1 if is_stacked else 38
    for step, (_, eye, peak_ms) in enumerate(steps, 1):
        columns.append([f"Step {step}", "Time (ms)", *TIMES_MS])
        for result in (1, 2):
            own = sweeps(trials or 50, peak_ms, 2 * step + result, TIMES_MS) * 1e3
            at = left + 6 + len(columns)
            index.append([step, at - 1, 1, result, at, trials])
            columns.append(["Chan 1", "Result (nV)", *own.mean(axis=0).round(1)])
            columns += [["", "Trial (nV)", *each.round(1)] for each in own[:trials]]
            markers.append([0, "Jo Smith", step, 1, result, eye, cursor, 14.5, peak_ms + 1])
            summary.append([step, result, eye])
    names, units, *values = zip(*columns, strict=True)
    index += [[""] * 6] * len(values)
    stimuli = [[step, title] for step, (title, *_) in enumerate(steps, 1)]
    tables = {
        "Header": (7, ["Parameter", "Value"], [["Protocol", protocol], ["Steps", len(steps)]]),
        "Marker": (10, ["Group", "Name", "S", "C", "R", "Eye", "Name", "uV", "ms"], markers),
        "Summary": (24, ["Step", "Result", "Eye"], summary),
        "Stimulus": (34, ["Step", "Description"], stimuli),
        "Data": (
            38,
            [*["Step", "Column", "Chan", "Result", "Column", "Trials"], *names],
            [[*a, *b] for a, b in zip(index, values, strict=False)],
        ),
    }
    cells, boxes, top = {}, [], 12 if is_stacked else 1

    def put(row, column, values):
        cells.update({(row, at): value for at, value in enumerate(values, column)})

    for name, (column, head, rows) in tables.items():
        column = 1 if is_stacked else column
        put(top, column, [f"{name} Table"])
        put(top + 1, column, head)
        put(top + 2, column + 6, units if name == "Data" else ())
        for at, row in enumerate(rows, top + 3):
            put(at, column, row)
        boxes.append([f"{name} Table", column, top + 3, column + len(head) - 1, at])
        top = at + 2 if is_stacked else 1
    contents = [["Contents Table"], ["Table", "Left", "Top", "Right", "Bottom"], [], *boxes]
    for at, row in enumerate(contents, 1):
        put(at, 1, row)
    height, width = np.max(list(cells), axis=0)
    return [[cells.get((r + 1, c + 1), "") for c in range(width)] for r in range(height)]


def retiscan(uv):
    """The rows of a multifocal ERG with two rings, at 1 kHz."""
    return [
        ["RETIscan 6.16.3.10", " Roland Consult"],
        [],
        ["Channel", "Sample Freq [Hz]", "Low Cut [Hz]"],
        ["OD", 1000, 10],
        [],
        ["Group", "Peak Time P1 [s]", "Amplitude P1 [V]"],
        ["Ring 1", 0.035, 2e-6],
        [],
        ["Group curves"],
        ["Point", "Ring 1", "Ring 2"],
        *([n, f"{value * 1e-6:.5g}", f"{value * 5e-7:.5g}"] for n, value in enumerate(uv)),
    ]
