"""The weight functions of ``scipy.integrate.quad``, for an integral that is cut into pieces."""

import math
from typing import Any

import numpy as np

from gammaconv._support import checks

_WAVES = ("cos", "sin")
_POWERS = ("alg", "alg-loga", "alg-logb", "alg-log")
# Radians of a wave that plain quadrature follows with ease.
_PLAIN_RADIANS = 10.0


class Weight:
    """The weight at ``loc + x``, as a function of ``x``, which lies between the ``ends``."""

    #: Where the weight has a simple pole.
    pole = np.nan
    #: From this ``|x|`` on, ``quad`` needs the keywords `waves` to follow the oscillation.
    wave_length = np.inf

    def __init__(
        self,
        name: str | None = None,
        wvar: Any = None,
        loc: float = 0.0,
        ends: tuple[float, float] = (-np.inf, np.inf),
        support: tuple[float, float] = (-np.inf, np.inf),
    ) -> None:
        self.name = name
        self.loc = loc
        self.waves = {"weight": name, "wvar": wvar}
        if name is None:
            return
        checks.choice(name, "weight", (*_WAVES, *_POWERS, "cauchy"))
        self.wvar = checks.real_array(wvar, "wvar")
        if self.wvar.shape != ((2,) if name in _POWERS else ()) or not np.isfinite(self.wvar).all():
            wanted = "two finite numbers" if name in _POWERS else "one finite number"
            raise ValueError(f'weight="{name}" needs {wanted} as wvar; found {wvar!r}')
        self.ends = np.where(np.isinf(ends), support, ends)
        if name == "cauchy":
            self.pole = float(self.wvar) - loc
        elif name in _WAVES:
            self.wave_length = _PLAIN_RADIANS / abs(float(self.wvar)) if self.wvar else np.inf
        elif not (np.isfinite(self.ends).all() and (self.wvar > -1).all()):
            raise ValueError(f'weight="{name}" needs finite lb and ub, and wvar above -1')

    def __call__(self, x: float) -> float:
        if self.name is None:
            return 1.0
        if self.name == "cauchy":
            return np.divide(1, x - self.pole)
        if self.name in _WAVES:
            return getattr(math, self.name)(self.wvar * (self.loc + x))
        gaps = np.maximum([x - self.ends[0], self.ends[1] - x], 0)
        logged = [self.name in ("alg-loga", "alg-log"), self.name in ("alg-logb", "alg-log")]
        return float(np.prod(gaps**self.wvar) * np.prod(np.log(gaps[logged])))
