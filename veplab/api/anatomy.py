"""A head model from a person's MRI."""

from pathlib import Path

from daq.errors import BrokeOff, InputError
from veplab.api.answer import Answer
from veplab.localising.own_head import AnatomyOptions, head_findings, model_head
from veplab.options import job
from veplab.report.findings import describe, printer_for, result_files, write_findings
from veplab.storage import prepare_folder, refuse_results, unused_name
from veplab.terminal import progress_bar

_RESULTS = (*result_files("anatomy"), "bem/*", "surf/*", "mri/T1.mgz")


@job
def anatomy(options: AnatomyOptions) -> Answer:
    """Find the skin, the skull and the cortex in a T1 image, and fit electrodes to them.

    T1 is a NIfTI or MGZ file of the whole head, with voxels of 1 to 3 mm. Give the folder to
    `veplab analyze` as --subject.
    """
    if not (options.out or options.store):
        raise InputError("A head model is stored as files. Give a folder for it as `out`.")
    folder = options.out or unused_name(Path(f"{options.image.name.split('.')[0]}-anatomy"))
    refuse_results(folder, *_RESULTS)
    with progress_bar("Modelling the head", options.progress) as show:
        head = model_head(options, lambda done: show(0.7 * done))
        show(0.7)
        try:
            head.write(prepare_folder(folder, *_RESULTS))
        except OSError as error:
            raise BrokeOff(
                f"Cannot write to {folder}: {error.strerror}. Free some space, and choose a new "
                "folder."
            ) from error
        show(0.85)
        findings = head_findings(head)
        values = write_findings(findings, folder, printer_for(options))
    return Answer(values, f"{describe(findings)}\n\nResults: {folder / 'anatomy.html'}")
