"""What the checks found, for people, scripts and CI servers."""

import re
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

from veplab.checklist import Checklist

_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


@dataclass(frozen=True)
class Report(Checklist):
    port: str

    def as_json(self) -> dict[str, Any]:
        return {"port": self.port, **super().as_json()}

    def as_junit(self) -> str:
        root = ElementTree.Element("testsuites")
        suite = ElementTree.SubElement(
            root,
            "testsuite",
            name=f"veplab check {self.port}",
            tests=str(len(self.checks)),
            failures=str(self.count("fail")),
            errors="0",
            skipped=str(self.count("skip")),
        )
        for check in self.checks:
            case = ElementTree.SubElement(
                suite, "testcase", classname="veplab.check", name=check.name
            )
            if check.result == "pass":
                ElementTree.SubElement(case, "system-out").text = check.detail
            else:
                tag = "failure" if check.result == "fail" else "skipped"
                ElementTree.SubElement(case, tag, message=check.detail).text = check.remedy
        ElementTree.indent(root)
        text = _NOT_XML.sub("\ufffd", ElementTree.tostring(root, "unicode"))
        return f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n'
