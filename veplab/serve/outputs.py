"""The thread on which the page and the broker are served, apart from acquisition."""

import asyncio
import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import AbstractAsyncContextManager, AsyncExitStack, contextmanager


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
        # Windows' default loop lacks what the MQTT client needs.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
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
    if not desktop and sys.platform not in ("win32", "darwin"):
        return False

    def browse() -> None:
        # In a process of its own, so that nothing the browser prints lands in our output.
        subprocess.run(
            [sys.executable, "-P", "-c", "import webbrowser; webbrowser.open(input())"],
            input=url.encode(),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    threading.Thread(target=browse, name="browser", daemon=True).start()
    return True
