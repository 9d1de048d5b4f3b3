"""The files of a run and of an exam, and the forms in which FIF can hold a user's text."""

from daq.recorder import HEADER_NAME

RAW = HEADER_NAME
SUMMARY = "result.json"
SWEEPS = "sweeps.tsv"
TRACES = "traces.npz"
AVERAGES = "result-ave.fif"
STANDARD_ERRORS = "standard_error_ave.fif"
COVARIANCE = "result-cov.fif"
REPORT = "report.html"
ANALYSES = "analysis"
#: Written after the analyses that it lists.
ANALYSES_INDEX = f"{ANALYSES}/summary.json"
EXAM = "exam.json"
#: What was entered for one person, outside an exam.
VISIT = "visit.json"
#: What was changed in review, and the folder for the result with those changes.
CHANGES = "review.json"
REVIEWED = "reviewed"
#: One person's exams, compared.
VISITS = "visits.json"
#: The tables of a batch, and those of an export.
MEASURES, METRICS, PEAKS = "measures.csv", "metrics.csv", "peaks.csv"
#: Those of a group, beside its `METRICS`.
COMPARISONS, GRAND_AVERAGES = "comparisons.csv", "grand-ave.fif"
#: A paragraph for a paper.
METHODS = "methods.md"
#: In the folder of each run that its exam does not use, for whoever meets that folder alone.
SUPERSEDED = "superseded.txt"

#: A folder that holds any of these is a run's, an average's or an exam's, and gets no other.
TAKEN = (SUMMARY, EXAM, RAW, SWEEPS, TRACES, AVERAGES, STANDARD_ERRORS, COVARIANCE, REPORT)
TAKEN_FOR_A_RUN = (*TAKEN, "raw.*")


def fif_channel(name: str) -> str:
    """A channel's name, escaped to ASCII."""
    return name.encode("ascii", "backslashreplace").decode()


def fif_comment(text: str) -> str:
    """A condition's name, escaped to Latin-1."""
    return text.encode("latin-1", "backslashreplace").decode("latin-1")
