"""From a spatial frequency limit to logMAR, which is only as good as its conversion."""

import math
import re
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from daq.errors import InputError
from veplab.flags import Flag
from veplab.measures.estimate import Estimate, scaled
from veplab.setting_types import Conversion

FEWEST_EYES = 6


def logmar(limit_cpd: float | None, conversion: Conversion) -> Estimate:
    """The limits of agreement go in its label. As an interval, replicates would narrow them."""
    label = f"logMAR by {conversion.name} (±{conversion.agreement:g})"
    if limit_cpd is None:
        return Estimate(label=label)
    value = scaled(math.log10(conversion.cpd_at_logmar_0 / limit_cpd), 1)
    text = (
        f"logMAR is converted by '{conversion.name}', which agrees with a chart within "
        f"±{conversion.agreement:g} for its own stimulus and people. It is no measured acuity."
    )
    return Estimate(label=label, value=value, flags=(Flag("converted", text),))


def chart_logmar(acuity: str | None) -> float | None:
    """Of an acuity as the settings hold it. Counting fingers, and worse, have none."""
    text = (acuity or "").lower().replace(",", ".")
    if not (numbers := [float(each) for each in re.findall(r"-?[\d.]+", text)]):
        return None
    if text.startswith("logmar"):
        return numbers[0]
    top, bottom = numbers[:2] if "/" in text else (numbers[0], 1)
    return math.log10(bottom / top) if top and bottom else None


def fit_conversion(name: str, eyes: Sequence[tuple[float, float]]) -> Conversion:
    """From each eye's limit and logMAR.

    Acuity is taken to be in proportion to the limit, as controls span too little for a slope.
    """
    if (count := len(eyes)) < FEWEST_EYES:
        raise InputError(
            f"A conversion needs {FEWEST_EYES} or more eyes with both a limit and an acuity, and "
            f"there are {count}. Give runs that have --eye and its acuity, or a table with the "
            "column decimal_acuity or logmar."
        )
    offsets = np.array([math.log10(limit_cpd) + chart for limit_cpd, chart in eyes])
    within = stdtrit(count - 1, 0.975) * offsets.std(ddof=1) * math.sqrt(1 + 1 / count)
    return Conversion(
        name=name,
        cpd_at_logmar_0=round(10 ** offsets.mean(), 2),
        agreement=max(round(within, 2), 0.01),
    )
