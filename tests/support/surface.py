"""What programs can be written against: flags, API names, settings and JSON keys.

Run as a script, this prints the surface of the veplab that Python finds, for tests/released.
"""

import inspect
import json

import click

import veplab
from veplab import cli
from veplab.settings import Settings


def flags(command=cli._veplab, path="veplab"):
    """Each flag with its number of values, and each word that a flag offers."""
    context = click.Context(command)
    for option in command.params:
        for flag in [*option.opts, *option.secondary_opts]:
            if isinstance(option, click.Option):
                yield f"{path} {flag}/{0 if option.is_flag else option.nargs}"
                yield from (f"{path} {flag} {word}" for word in _words(option))
    for word in (w for a in command.params if isinstance(a, click.Argument) for w in _words(a)):
        options = [each for each in command.params if isinstance(each, click.Option)]
        yield from flags(click.Command(word, params=options), f"{path} {word}")
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            yield from flags(command.get_command(context, name), f"{path} {name}")


def _words(parameter):
    return getattr(parameter.type, "choices", ())


def api():
    for name in veplab.__all__:
        yield name
        thing = getattr(veplab, name)
        if inspect.isfunction(thing):
            for place, each in enumerate(inspect.signature(thing).parameters.values()):
                where = "*" if each.kind == each.KEYWORD_ONLY else place
                default = "" if each.default is each.empty else f"={each.default!r}"
                yield f"{name}({where}:{each.name}{default})"


def keys(value, path=""):
    """The dotted path of every key in a JSON value."""
    for item in value if isinstance(value, list) else ():
        yield from keys(item, path)
    for name, item in value.items() if isinstance(value, dict) else ():
        yield path + name
        yield from keys(item, f"{path}{name}.")


def surface():
    settings = keys(Settings().model_dump(mode="json"))
    return {"flags": sorted(flags()), "api": sorted(api()), "settings": sorted(settings)}


if __name__ == "__main__":
    print(json.dumps(surface(), indent=0))
