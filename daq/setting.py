"""A setting's one declaration, from which its flag, keyword, form field and manual follow."""

from typing import Any

from pydantic import Field


def setting(
    default: Any, text: str, flag: str = "", label: str = "", *, keyword: str = "", **limits: Any
) -> Any:
    """A field of a model.

    A `flag`, as in "--window MS MS", makes it an option of the jobs that take its section. It ends
    in "..." if it may be repeated. A `label` puts it on the page, and lets the command `set` change
    it. Both go by the field's own name, unless there is a `keyword`.
    """
    extra: dict[str, Any] = {"flag": flag, "keyword": keyword}
    return Field(default, title=label or None, description=text, json_schema_extra=extra, **limits)
