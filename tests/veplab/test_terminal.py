import subprocess
import sys

TWO_SPEAKERS = """
import threading
from veplab.terminal import say
for word in ("page", "broker"):
    threading.Thread(target=lambda word=word: [say(word) for _ in range(3000)]).start()
"""


def test_lines_from_two_threads_stay_whole_where_nothing_is_buffered():
    done = subprocess.run(
        [sys.executable, "-u", "-c", TWO_SPEAKERS], capture_output=True, text=True, check=True
    )
    assert sorted(done.stderr.splitlines()) == 3000 * ["broker"] + 3000 * ["page"]
