import pytest
from pydantic import BaseModel

from daq.errors import InputError
from daq.files.toml import read_toml
from daq.refusals import validated

TEXT = "# Größe in µV\nsweeps = 100\n[filter]\nlow_hz = 0.5\n"


class Filter(BaseModel, extra="forbid"):
    low_hz: float = 1.0


class Model(BaseModel, extra="forbid"):
    sweeps: int = 1
    filter: Filter = Filter()


def load(tmp_path, content):
    (tmp_path / "settings.toml").write_bytes(content)
    return validated(Model, read_toml(tmp_path / "settings.toml"), "settings.toml")


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(" ", "\N{NO-BREAK SPACE}").encode(),
    ],
)
def test_settings_as_people_save_them(tmp_path, content):
    assert load(tmp_path, content) == Model(sweeps=100, filter=Filter(low_hz=0.5))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"[filter]\nlow_hz = 0,5", r"`low_hz = 0,5`.*decimal point"),
        (b"Sweps = 3", "no setting 'Sweps'. The nearest is 'sweeps'"),
        (b"low_hz = 3", r"The nearest is 'filter\.low_hz'"),
        ('name = "Глаз"'.encode("cp1251"), "Save it as UTF-8"),
        (b"sweeps = " + b"9" * 5000, "not valid TOML"),
        (b"sweeps = " + b"[" * 5000, "not valid TOML"),
    ],
    ids=["decimal comma", "misspelt", "misplaced", "code page", "endless number", "endless list"],
)
def test_mistakes_get_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, content)
