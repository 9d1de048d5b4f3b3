"""The thread on which the page and the broker are served, apart from acquisition."""

import asyncio
import os
import subprocess
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import AbstractAsyncContextManager, AsyncExitStack, contextmanager

from daq import system


@contextmanager
def in_background(outputs: Sequence[AbstractAsyncContextManager[None]]) -> Iterator[None]:
    """Keep the outputs entered, on an event loop of their own, while the block runs."""
    started: Future[None] = Future()
    finished: Future[None] = Future()

    async def serve() -> None:
        async with AsyncExitStack() as stack:
            try:
                for output in outputs:
                    await stack.enter_async_context(output)
            except Exception as error:
                started.set_exception(error)
                return
            started.set_result(None)
            await asyncio.wrap_future(finished)

    def run() -> None:
        with asyncio.Runner(loop_factory=system.event_loop) as runner:
            runner.run(serve())

    thread = threading.Thread(target=run, name="outputs", daemon=True)
    thread.start()
    started.result()
    try:
        yield
    finally:
        finished.set_result(None)
        thread.join()


def open_in_browser(url: str) -> bool:
    """False where there is no desktop, since a text browser would take over the terminal."""
    desktop = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if system.USES_X and not desktop:
        return False

    def browse() -> None:
        # In a process of its own, so that nothing the browser prints lands in our output.
        program = "import webbrowser; webbrowser.open(input())"
        quiet = subprocess.DEVNULL
        system.start_python("-c", program, stdout=quiet, stderr=quiet).communicate(url.encode())

    threading.Thread(target=browse, name="browser", daemon=True).start()
    return True
