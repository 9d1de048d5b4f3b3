"""One known recording, and writers that save it in each format without veplab's help."""

import struct

import edfio
import h5py
import numpy as np
import scipy.io

RATE = 250
NAMES = ("Oz", "O1", "Cz")
EVENTS = tuple((sample, "1" if n % 3 else "2") for n, sample in enumerate(range(300, 4700, 137)))
SAMPLES = 5000


def _microvolts():
    data = np.random.default_rng(8).normal(0, 4, (SAMPLES, len(NAMES)))
    wave = 12 * np.exp(-0.5 * ((np.arange(100) / RATE - 0.1) / 0.012) ** 2)
    for sample, _ in EVENTS:
        data[sample : sample + 100] += wave[:, None] * (1, 0.6, -0.2)
    return data.round(2)


MICROVOLTS = _microvolts()
MICROVOLTS.flags.writeable = False
CODES = np.zeros(SAMPLES, dtype=int)
CODES[[sample for sample, _ in EVENTS]] = [int(code) for _, code in EVENTS]


def microvolts(recording):
    return recording.read(0, recording.samples)[:, recording.info.columns("eeg")] * 1e6


def events(recording):
    """Each at its nearest sample."""
    return tuple((round(event.sample), event.code) for event in recording.events)


def spans(recording):
    return [(gap.start, gap.count) for gap in recording.gaps]


def as_raw(stim=False, data=MICROVOLTS):
    import mne

    info = mne.create_info([*NAMES, *["STI 014"] * stim], RATE, ["eeg"] * 3 + ["stim"] * stim)
    raw = mne.io.RawArray([*data.T * 1e-6, *[CODES] * stim], info, verbose="error")
    if not stim:
        samples, codes = zip(*EVENTS, strict=True)
        raw.set_annotations(mne.Annotations(np.array(samples) / RATE, 0, codes))
    return raw


def fif(path, stim=False):
    as_raw(stim).save(path, verbose="error")


def brainvision(path, data=MICROVOLTS, **options):
    import pybv

    pybv.write_brainvision(
        data=data.T * 1e-6,
        sfreq=RATE,
        ch_names=list(NAMES),
        fname_base=path.stem,
        folder_out=path.parent,
        events=np.array([(sample, int(code)) for sample, code in EVENTS]),
        resolution=0.01,
        **options,
    )


def edf(path, more_signals=(), notes=()):
    signals = [
        edfio.EdfSignal(column, RATE, label=name, physical_dimension="uV")
        for name, column in zip(NAMES, MICROVOLTS.T, strict=True)
    ]
    notes = [*((sample / RATE, None, code) for sample, code in EVENTS), *notes]
    annotations = [edfio.EdfAnnotation(*note) for note in notes]
    edfio.Edf([*signals, *more_signals], annotations=annotations).write(path)


def bdf(path, resting=0):
    """As BioSemi writes it: codes held for a while, and the battery's state in the top byte."""
    held = np.convolve(CODES, np.ones(5, int))[:SAMPLES] + resting
    state = -0x680000 + 0x400000 * (np.arange(SAMPLES) // 1000 % 2)
    full = (-(2**23), 2**23 - 1)
    signals = [
        edfio.BdfSignal(column, RATE, label=name, physical_dimension="uV")
        for name, column in zip(NAMES, MICROVOLTS.T, strict=True)
    ]
    status = edfio.BdfSignal(1.0 * (held + state), RATE, label="Status", physical_range=full)
    edfio.Bdf([*signals, status]).write(path)


def eeglab(path, fmt="v5", more=()):
    from eeglabio.raw import export_set

    samples, codes = zip(*EVENTS, *more, strict=True)
    notes = [list(codes), np.array(samples) / RATE, np.zeros(len(codes))]
    export_set(str(path), MICROVOLTS.T * 1e-6, RATE, list(NAMES), annotations=notes, fmt=fmt)


def matlab(path):
    variables = {"data": MICROVOLTS.T, "Fs": RATE, "trigger": CODES, "t": np.arange(SAMPLES) / RATE}
    scipy.io.savemat(path, {**variables, "labels": np.array(NAMES, dtype=object)})


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        letters = np.array([[ord(letter) for letter in name] for name in NAMES], np.uint16)
        for name, value in {"X": MICROVOLTS, "fs": [[1.0 * RATE]], "marker": [1.0 * CODES]}.items():
            file.create_dataset(name, data=np.transpose(value)).attrs["MATLAB_class"] = np.bytes_(
                "double"
            )
        cells = [
            file.create_dataset(f"#refs#/{n}", data=row[:, None]) for n, row in enumerate(letters)
        ]
        for cell in cells:
            cell.attrs["MATLAB_class"] = np.bytes_("char")
        labels = file.create_dataset("labels", data=[[c.ref] for c in cells], dtype=h5py.ref_dtype)
        labels.attrs["MATLAB_class"] = np.bytes_("cell")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def csv_text(data=MICROVOLTS, stamps=None, cell="{:.2f}"):
    stamps = np.arange(SAMPLES) / RATE if stamps is None else stamps
    rows = (
        ",".join([f"{stamp:.4f}", *map(cell.format, row), str(code)])
        for stamp, row, code in zip(stamps, data, CODES, strict=True)
    )
    return "\n".join([f"time,{','.join(NAMES)},marker", *rows, ""])


def openbci_text(old=False):
    lines = ["%OpenBCI Raw EEG Data", "%Number of channels = 3", f"%Sample Rate = {RATE}.0 Hz"]
    if old:
        lines += ["%First Column = SampleIndex", "%Last Column = Timestamp"]
    else:
        lines += [
            "Sample Index, EXG Channel 0, EXG Channel 1, EXG Channel 2, Accel Channel 0, "
            "Digital Channel 0 (D11), Timestamp, Marker Channel, Timestamp (Formatted)"
        ]
    for n, (row, code) in enumerate(zip(MICROVOLTS, CODES, strict=True)):
        seconds = n // 10 * 10 / RATE  # The dongle delivers samples in batches.
        clock = f"12:00:{seconds:06.3f}"
        rest = (
            (clock, f"{1.6e12 + seconds * 1e3:.0f}")
            if old
            else (
                f"{code == 2:.1f}",
                f"{1.6e9 + seconds:.3f}",
                f"{code:.1f}",
                f"2020-09-13 {clock}",
            )
        )
        lines.append(", ".join([str(n % 256), *(f"{value:.2f}" for value in row), "0.040", *rest]))
    return "\n".join([*lines, ""])


def xdf_chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def xdf_stream(number, name, kind, stamps, values, rate=0, offset=0.0, labels=()):
    """The chunks of a stream whose clock is `offset` behind the recorder's."""
    is_text = isinstance(values[0], str)
    channels = "".join(
        f"<channel><label>{label}</label><unit>microvolts</unit></channel>" for label in labels
    )
    header = (
        f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
        f"<channel_count>{1 if is_text else len(values[0])}</channel_count>"
        f"<channel_format>{'string' if is_text else 'float32'}</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    key = struct.pack("<I", number)
    chunks = [xdf_chunk(2, key + header.encode())]
    chunks += [
        xdf_chunk(4, key + struct.pack("<dd", at - offset, offset)) for at in range(100, 125, 5)
    ]
    rows = [
        struct.pack("<Bd", 8, stamp - offset)
        + (bytes([1, len(value)]) + value.encode() if is_text else np.array(value, "<f4").tobytes())
        for stamp, value in zip(stamps, values, strict=True)
    ]
    for start in range(0, len(rows), 100):
        batch = rows[start : start + 100]
        chunks.append(xdf_chunk(3, key + bytes([1, len(batch)]) + b"".join(batch)))
    return b"".join(chunks)


def xdf(path, kept=slice(None), more=b""):
    """Two computers' clocks, a crystal that runs 400 ppm slow, and stamps that jitter."""
    true = 100 + np.arange(SAMPLES) / RATE * 1.0004
    stamps = true + np.random.default_rng(1).normal(0, 0.003, SAMPLES)
    samples, codes = zip(*EVENTS, strict=True)
    path.write_bytes(
        b"XDF:"
        + xdf_chunk(1, b"<info><version>1.0</version></info>")
        + xdf_stream(2, "Task", "Markers", true[list(samples)], codes, offset=-31.0)
        + more
        + xdf_stream(1, "Amp", "EEG", stamps[kept], MICROVOLTS[kept], RATE, 7.5, NAMES)
    )


WRITERS = {
    "rec.vhdr": brainvision,
    "int16.vhdr": lambda path: brainvision(path, fmt="binary_int16"),
    "rec_raw.fif": fif,
    "stim_raw.fif.gz": lambda path: fif(path, stim=True),
    "rec.edf": edf,
    "rec.bdf": bdf,
    "rec.set": eeglab,
    "hdf5.set": lambda path: eeglab(path, "v7.3"),
    "rec.mat": matlab,
    "hdf5.mat": matlab_73,
    "rec.xdf": xdf,
    "rec.csv": lambda path: path.write_text(csv_text()),
    "rec.tsv": lambda path: path.write_text(csv_text().replace(",", "\t")),
    "openbci.txt": lambda path: path.write_text(openbci_text()),
}
