"""Reviewing what is stored."""

from contextlib import closing

from veplab.api.answer import Answer
from veplab.api.recording import PageOptions
from veplab.options import File, job, option
from veplab.serve.archive import Archive
from veplab.serve.outputs import in_background
from veplab.serve.page import Page
from veplab.serve.service import on_stop_signals
from veplab.terminal import say, working


class ReviewOptions(PageOptions):
    folder: File = option(..., "FOLDER")


@job
def review(options: ReviewOptions) -> Answer:
    """Open the runs and exams in FOLDER in the page: overlay them, move cursors, leave out sweeps.

    Raw data and the automatic results stay as they are. Each change is listed in review.json and
    can be undone, and the results with them are in the folders named reviewed.
    """
    with working("Looking for runs", options.progress):
        archive = Archive(options.folder)
    with (
        closing(Page(options.address)) as page,
        on_stop_signals(archive.ended.set),
        in_background([page.serving(archive)]),
    ):
        page.announce("review", options.browser)
        say("Ctrl-C ends the review. Every change is stored as it is made.")
        while not archive.ended.wait(0.2):  # Windows handles no signal during a wait.
            pass
    with working("Writing the reports", options.progress):
        reports = [str(path) for path in archive.close()]
    lines = [f"Report: {path}" for path in reports] or ["Nothing was changed."]
    return Answer({"folder": str(options.folder), "reports": reports}, "\n".join(lines))
