"""A command made from a job: its flags from the job's options, and its output from the answer."""

import inspect
import json
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import Any

import click
from pydantic import ValidationError
from pydantic.fields import FieldInfo

from daq.refusals import remedy
from veplab.api.answer import Answer, Unfinished
from veplab.options import choices_of
from veplab.terminal import printable, say

_OFF = ("off", "none")


class _Command(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """One "off" stands for all the values of an option such as "--baseline MS MS|off"."""
        counts = {p.opts[0]: p.nargs for p in self.params if str(p.metavar).endswith("|off")}
        spelled: list[str] = []
        for before, word, after in zip(["", *args], args, [*args[1:], ""], strict=False):
            is_lone = word.lower() in _OFF and after.lower() not in _OFF
            spelled += [word] * (counts.get(before, 1) if is_lone else 1)
        return super().parse_args(ctx, spelled)


def command_for(name: str, job: Callable[..., Any]) -> click.Command:
    model = vars(job)["options"]
    parameters = {
        field: _parameter(field, about, str(about.json_schema_extra["usage"]))
        for field, about in model.model_fields.items()
        if about.json_schema_extra
    }

    def call(as_json: bool, **values: Any) -> None:
        stdout, printed = sys.stdout, ""

        def emit(answer: Answer) -> None:
            text = json.dumps(answer, allow_nan=False) if as_json else printable(answer.text)
            click.echo(text.removeprefix(printed), stdout)

        def print_early(text: str) -> None:
            nonlocal printed
            click.echo(printed := printable(text) + "\n", stdout, nl=False)

        at_a_terminal = {"progress": True, "store": True, "page": True, "linger": not as_json}
        hooks = {"ready": emit, "measured": None if as_json else print_early}
        given = {n: v for n, v in {**at_a_terminal, **hooks}.items() if n in model.model_fields}
        given |= {field: value for field, value in values.items() if value not in (None, ())}
        try:
            model.model_validate(given)
        except ValidationError as error:  # The job would say the same, but of a keyword.
            if (problem := error.errors()[0])["loc"]:
                message = remedy(model.model_fields[field := problem["loc"][0]], problem)
                raise click.BadParameter(message, param=parameters[field]) from error
        try:
            with redirect_stdout(sys.stderr if as_json else stdout):  # Libraries print too.
                outcome = job(**given)
        except Unfinished as error:
            emit(error.answer)
            say(f"Error: {error}")
            sys.exit(1)
        if outcome is not None:
            emit(answer := getattr(outcome, "answer", outcome))
            sys.exit(answer.status)

    as_json = click.Option(["--json", "as_json"], is_flag=True, help="Print one JSON object only.")
    return _Command(
        name, callback=call, params=[*parameters.values(), as_json], help=inspect.getdoc(job)
    )


def _parameter(field: str, about: FieldInfo, usage: str) -> click.Parameter:
    """Values stay text, since the job's options convert and check them."""
    flags, *values = usage.removesuffix("...").split()
    repeated, words = usage.endswith("..."), list(choices_of(about.annotation))
    kind = click.Choice(words, case_sensitive=False) if words else None
    if not flags.startswith("-"):
        metavar = None if words else usage
        return click.Argument(
            [field], True, type=kind, nargs=-1 if repeated else 1, metavar=metavar
        )
    names, text = [*flags.split("/"), field], about.description or ""
    if not values:
        is_on = not flags.startswith("--no-")
        return click.Option(
            names, is_flag=True, help=text, callback=lambda _, __, given: is_on if given else None
        )
    if isinstance(about.default, str | int | float):
        text += f" [default: {about.default}]"
    return click.Option(
        names,
        type=kind,
        nargs=len(values),
        multiple=repeated,
        required=about.is_required(),
        metavar=None if words else " ".join(values),
        help=f"{text} May be repeated." if repeated else text,
    )
