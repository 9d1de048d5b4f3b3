import os
import pty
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


def test_work_that_lasts_shows_on_a_terminal_and_its_title_stays_text():
    program = "from veplab.terminal import working\nwith working('[red]Reading', True): input()"
    ours, theirs = pty.openpty()
    command, environment = [sys.executable, "-c", program], os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=theirs, env=environment
    ) as process:
        shown = b""
        while b"[red]Reading" not in shown:
            shown += os.read(ours, 1000)
        process.communicate(b"\n")
    assert process.returncode == 0
    os.close(ours)
    os.close(theirs)
