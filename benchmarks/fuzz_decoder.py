"""Coverage-guided fuzzing of the Python decoder. Needs atheris; options are libFuzzer's.

python benchmarks/fuzz_decoder.py -max_total_time=600
"""

import runpy
import sys
import tempfile
from pathlib import Path

import atheris
import numpy  # noqa: F401  Imported first, so that it is not instrumented.

with atheris.instrument_imports():
    from firmware_protocol.codec import Decoder, encode
    from firmware_protocol.description import Description, flaws
    from firmware_protocol.framing import MAX_MESSAGE, MAX_STUFFED, frame
    from firmware_protocol.messages import Stop


def try_input(data: bytes) -> None:
    payload = data[1:]
    chunk = 1 + int.from_bytes(data[:1]) + len(payload) // 32
    # No fuzzer guesses a CRC, so the bytes go in twice: as they are, and inside a good frame.
    stream = payload + (frame(payload[:MAX_MESSAGE]) if payload else b"") + encode(Stop(1))
    whole, pieces = Decoder(), Decoder()
    messages = whole.feed(stream)
    again = []
    for at in range(0, len(stream), chunk):
        again += pieces.feed(stream[at : at + chunk])
        held = sum(map(sys.getsizeof, vars(pieces).values()))
        assert held < MAX_STUFFED + 200, "the decoder grows"
    # By their text, because a description may hold a NaN.
    assert (repr(again), pieces.bad_frames) == (repr(messages), whole.bad_frames), "chunks matter"
    assert messages[-1] == Stop(1), "the frame after the garbage was missed"
    for message in messages:
        if isinstance(message, Description):
            flaws(message)
        else:
            assert Decoder().feed(encode(message)) == [message], "no round trip"


def seeded_corpus() -> str:
    """A new folder that holds the protocol's examples."""
    reader = runpy.run_path(str(Path(__file__).parents[1] / "tests/support/protocol_examples.py"))
    folder = Path(tempfile.mkdtemp(prefix="veplab-fuzz-"))
    for number, (_, plain, framed) in enumerate(reader["examples"]()):
        (folder / f"message-{number}").write_bytes(b"\0" + plain)
        (folder / f"frame-{number}").write_bytes(b"\0" + framed)
    return str(folder)


if __name__ == "__main__":
    atheris.Setup([sys.argv[0], "-max_len=3000", *sys.argv[1:], seeded_corpus()], try_input)
    atheris.Fuzz()
