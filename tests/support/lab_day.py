"""A lab's day on the simulator, through the commands and the page. The manual pictures it."""

import json
from dataclasses import dataclass
from pathlib import Path

from in_process import invoke
from live_service import BATCHED, live_service, served
from playwright.sync_api import expect
from virtual_exams import examined

expect.set_options(timeout=200_000)


@dataclass
class Day:
    folder: Path
    page: object
    sweeps: int
    checks: tuple
    background_uv: float
    #: Is given the name of each moment that is worth a picture.
    look: object = len
    controls: int = 20

    def scenario(self, seed, **response):
        noise = {"background_uv": self.background_uv, "blinks_per_minute": 0}
        return {"seed": seed, "noise": noise, "response": response}

    def examine(self):
        """O1 is poor until it has been measured once."""
        page, checks = self.page, ",".join(map(str, self.checks))
        scenario = (
            BATCHED + f"[noise]\nbackground_uv = {self.background_uv}\nblinks_per_minute = 0\n"
        )
        scenario += "[electrodes.O1]\nkohm = 25\nmended_after = 1\n"
        options = ["--checks", checks, "--sweeps", self.sweeps, "--rest", 0, "--no-analysis"]
        with live_service(
            self.folder, *options, scenario=scenario, command="exam", out="P01/first"
        ) as service:
            page.goto(service.url)
            page.get_by_role("button", name="Measure impedance").click()
            expect(page.locator("#impedance-advice")).to_contain_text("Above 5 kΩ: O1.")
            expect(page.locator("#electrodes .fault[data-name=O1]")).to_contain_text("25 kΩ")
            for name, value in ("subject", "P01"), ("age_years", "34"), ("acuity_left", "6/9"):
                page.fill(f"#setup [name={name}]", value)
            page.select_option("#setup [name=sex]", "female")
            self.look("prepare")
            page.get_by_role("button", name="Measure impedance").click()
            expect(page.locator("#impedance-advice")).to_contain_text("5 kΩ or less")
            page.select_option("#typed [name=electrode]", "ground")
            page.fill("#typed [name=kohm]", "1.5")
            page.press("#typed [name=kohm]", "Enter")
            expect(page.locator("#electrodes li", has_text="ground")).to_contain_text("1.5 kΩ")
            count = 4 * len(self.checks)
            for number in range(1, count + 1):
                expect(page.locator("#start")).to_have_attribute("aria-disabled", "false")
                page.click("#start")
                expect(page.locator("#plan .now")).to_be_visible()
                if number == count // 2 + 2:
                    expect(page.locator("#legend")).to_contain_text("right eye, replicate 2")
                    expect(page.locator("#legend")).to_contain_text("left eye, replicate 1")
                    expect(page.locator("#average path.behind")).to_have_count(2)
                    service.until(lambda state: state["accepted"] > 0.6 * self.sweeps)
                    self.look("record")
                expect(page.locator("#plan .done")).to_have_count(number)
            expect(page.locator("#average-title")).to_have_text("Stored average")
            self.look("stored")
            page.click("#next")
            assert service.process.wait(200) == 0, service.log.read_text()
        return service.folder

    def gather_norms(self):
        for person in range(1, self.controls + 1):
            about = {
                "person.age_years": 20 + 2 * person,
                "person.sex": ("female", "male")[person % 2],
            }
            examined(
                self.folder / "controls" / f"C{person:02}",
                self.scenario(100 + person, person=person),
                {"checks_deg": self.checks},
                **{"sweeps": self.sweeps, "subject": f"C{person:02}", **about},
            )
        return invoke(
            "norms", self.folder / "controls", "--out", self.folder / "norms.csv", "--json"
        )

    def review(self):
        page = self.page
        with served(self.folder, "review", "P01") as service:
            page.goto(service.url)
            expect(page.locator("#who")).to_contain_text("eye: right")
            page.get_by_role("button", name="left-60min-2").click()
            expect(page.locator("#who")).to_contain_text("eye: left")
            expect(page.locator("#average path.behind")).to_have_count(3)
            expect(page.locator("#sweeps image")).to_have_count(1)
            page.click("#sweeps")
            expect(page.locator("#sweeps .chosen")).to_have_count(1)
            page.get_by_label("Reason").fill("The subject sneezed")
            page.get_by_role("button", name="Leave out").click()
            expect(page.locator("#accepted")).to_have_text(str(self.sweeps - 1))
            page.locator("#cursor").press("ArrowRight")
            expect(page.locator("#readout")).to_contain_text("101.0 ms")
            page.get_by_role("button", name="Put peak here").click()
            expect(page.locator("#metrics .main")).to_contain_text("101.0 ms by-hand")
            page.get_by_label("Comment").fill("A slip")
            page.get_by_role("button", name="On run").click()
            page.locator("#changes li", has_text="A slip").get_by_role("button").click()
            expect(page.locator("#changes s")).to_have_text("Comment: A slip")
            page.set_input_files("#norms-file", self.folder / "norms.csv")
            expect(page.locator("#norms-name")).to_have_text("norms.csv")
            expect(page.locator("#exam-reports a")).to_have_count(2)
            self.look("review")
            page.click("#quit")
            assert service.process.wait(200) == 0, service.log.read_text()

    def visit_again(self):
        """The left eye has become 15 ms later."""
        examined(
            self.folder / "P01" / "second",
            self.scenario(7, left_eye={"delay_ms": 15}),
            {"checks_deg": self.checks, "replicates": 2},
            **{"sweeps": self.sweeps, "subject": "P01", "person.age_years": 35},
        )
        invoke("compare", self.folder / "P01", "--out", self.folder / "visits")
        return json.loads((self.folder / "visits" / "visits.json").read_text("utf-8"))
