"""Record visual evoked potentials, average them live, and know how far to trust them.

The names in `__all__` are the whole public API. They are imported when first used, so that the
command line starts at once.
"""

import importlib.util
from pathlib import Path
from typing import Any

__version__ = "0.1.0"

_PACKAGES = ("analysis", "daq", "dsp", "firmware_protocol", "hil_sim", "stimulus")
_HOMES = {
    "daq.errors": ("BrokeOff", "InputError"),
    "analysis.errors": ("AnalysisError",),
    "veplab.api.recording": ("record",),
    "veplab.api.examining": ("examine",),
    "veplab.api.calibrating": ("calibrate",),
    "veplab.api.screens": ("measure_screen",),
    "veplab.api.reviewing": ("review",),
    "veplab.api.cohorts": ("compare_visits", "make_norms"),
    "veplab.api.thresholds": ("make_conversion", "threshold"),
    "veplab.api.inspecting": ("info",),
    "veplab.api.averages": ("average",),
    "veplab.api.results": ("Result", "load"),
    "veplab.api.groups": ("Group", "group"),
    "veplab.api.reporting": ("export_report",),
    "veplab.api.batches": ("batch",),
    "veplab.api.exporting": ("export_runs",),
    "veplab.api.hardware": ("check_board", "list_devices", "simulate"),
    "veplab.api.troubleshooting": ("doctor",),
    "veplab.api.anatomy": ("anatomy",),
    "veplab.api.analyses": (
        *("Analysis", "cortical_image", "current_density", "eigenfunctions", "fit_dipoles"),
        *("music", "reproduce"),
    ),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def _check_packages() -> None:
    """Refuse to go on if a module of the user's would be imported in place of one of ours."""
    for name in _PACKAGES:
        spec = importlib.util.find_spec(name)
        ours = Path(__file__).parents[1] / name / "__init__.py"
        if spec and spec.origin and Path(spec.origin).resolve() != ours.resolve():
            raise ImportError(
                f"{spec.origin} hides veplab's own package '{name}'. Rename it, as to my_{name}, "
                "or uninstall it if it is another project's."
            )


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            _check_packages()
            return getattr(importlib.import_module(home), name)
    raise AttributeError(f"module 'veplab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
