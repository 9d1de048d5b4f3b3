"""A desktop with the page, the service's terminal and the stimulus window side by side."""

from contextlib import contextmanager
from dataclasses import dataclass

from live_service import LiveService, chromium_page, live_service
from patch_watch import watch_patch
from waiting import wait_for
from xvfb import VirtualDisplay, desktop

STIMULUS = "veplab stimulus"
#: Where to click on each, and how its title begins.
PLACES = {"page": ((50, 113), "veplab - "), "terminal": ((100, 650), "terminal")}
WINDOW = (900, 250)
PATCH = (570, 70)
# The terminal keeps its keyboard, and what the service says goes to the log.
_XTERM = ["xterm", "-T", "terminal", "-geometry", "60x6+0+600", "-e"]
_XTERM += ["sh", "-c", 'exec "$@" >>log.txt 2>&1', "sh"]


@dataclass
class Desk:
    display: VirtualDisplay
    service: LiveService
    page: object

    def start_flashing(self, flashes=1):
        self.service.until(lambda state: "start" in state["commands"])
        self.service.order("start")
        wait_for(lambda: STIMULUS in self.display.titles())
        watch_patch(self.display, PATCH, flashes)

    def focus_on(self, place):
        where, title = PLACES[place]
        # The page's title is clicked, since a list that opened would swallow the next click.
        self.page.evaluate("scrollTo(0, 0); window.clicked = 0; onclick = () => window.clicked++")
        self.display.click(*where)
        # A busy Chromium grabs the pointer late, and would get the next click too.
        wait_for(lambda: place != "page" or self.page.evaluate("window.clicked"))
        wait_for(self.display.is_pointer_free)
        wait_for(lambda: self.display.focus().startswith(title))


@contextmanager
def operators_desk(folder):
    options = ["--stimulus", "psychopy", "--wait", "--no-analysis"]
    settings = "[screen]\nfullscreen = false\n"
    with (
        desktop(1200, 720) as display,
        live_service(
            folder, *options, settings=settings, environment=display.variables, wrapper=_XTERM
        ) as service,
        chromium_page(540, 560, display) as page,
    ):
        page.goto(service.url)
        page.wait_for_selector("#start[aria-disabled=false]")
        yield Desk(display, service, page)
