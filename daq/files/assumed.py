"""What was decided about a file that the file does not say."""

from typing import Self


class Assumed(str):
    """A sentence that travels among a reader's warnings, with the option that overrules it.

    One that is seldom wrong is `quiet`: `veplab info` lists it, and nothing warns of it.
    """

    option: str
    quiet: bool

    def __new__(cls, text: str, option: str = "", quiet: bool = False) -> Self:
        self = super().__new__(cls, text)
        self.option, self.quiet = option, quiet
        return self
