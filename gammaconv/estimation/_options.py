"""The options of a fit as one record, which `fit`, `bootstrap` and `cross_validate` share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gammaconv import bases
from gammaconv._laws.bases import checked
from gammaconv._support import checks
from gammaconv._support.types import Seed
from gammaconv.estimation._default.loop import THRESHOLD
from gammaconv.estimation._default.method import Options
from gammaconv.estimation._default.plan import LEAST_ORDER, MOST_ORDER


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The options as the caller gave them. `fit` says what each means."""

    method: Literal["sketch", "sgd", "laguerre"] = "sketch"
    n_atoms: int | None = None
    order: int | None = None
    lasso: float = 0.0
    threshold: float = THRESHOLD
    base: bases.Base | Literal["auto"] | None = "auto"
    tail: Literal["auto", "exponential"] = "auto"
    # These six take a number, an array, or a column of any library of data frames.
    limits: object = None
    recorded_above: object = None
    total_above: object = None
    exposure: object = None
    weights: object = None
    dates: object = None
    names: Iterable[str] | None = None
    steps: int | None = None
    batch: int | None = None
    rate: float | None = None

    def terms(self) -> dict[str, object]:
        """Return the options that say how the rows were recorded."""
        return {
            "limits": self.limits,
            "recorded_above": self.recorded_above,
            "total_above": self.total_above,
            "exposure": self.exposure,
            "weights": self.weights,
        }

    def for_search(self) -> Options:
        """Return the checked options of the search for atoms."""
        checks.choice(self.method, "method", ("sketch", "sgd", "laguerre"))
        checks.choice(self.tail, "tail", ("auto", "exponential"))
        is_default = self.method == "sketch"
        is_auto = isinstance(self.base, str) and self.base == "auto"
        named_base = None if is_auto else self.base
        for name, value in ({"base": named_base} | self.terms()).items():
            if not is_default and value is not None:
                raise ValueError(
                    f'method "{self.method}" does not take {name}; use the default method'
                )
        base = bases.Gamma() if named_base is None else checked(named_base)
        return Options(
            base=None if is_auto and is_default else base,
            extends_tails=self.tail == "auto" and is_default,
            threshold=checks.share(self.threshold, "threshold"),
            **checked_options(self.method, self.n_atoms, self.order, self.lasso),
        )

    def for_sgd(self) -> dict[str, float]:
        """Return those of the options of ``method="sgd"`` that were given, checked."""
        given = {"steps": self.steps, "batch": self.batch, "rate": self.rate}
        found: dict[str, float] = {}
        for name, value in given.items():
            if value is None:
                continue
            if self.method != "sgd":
                raise ValueError(
                    f'method "{self.method}" does not take {name}; drop it, or use method="sgd"'
                )
            if name == "rate":
                found[name] = checks.number(value, name, positive=True)
            else:
                found[name] = checks.integer(value, name, 1)
        return found


def checked_options(method: str, n_atoms: Any, order: Any, lasso: Any) -> dict[str, Any]:
    """Return the options that all methods take."""
    least = LEAST_ORDER if method == "sketch" else 1
    order = None if order is None else checks.integer(order, "order", least)
    if method == "sketch" and (order or 0) > MOST_ORDER:
        raise ValueError(f'order must be at most {MOST_ORDER} for method "sketch"; found {order}')
    return {
        "n_atoms": None if n_atoms is None else checks.integer(n_atoms, "n_atoms", 1),
        "order": order,
        "lasso": checks.number(lasso, "lasso"),
    }


def generator(rng: Seed, random_state: Seed) -> np.random.Generator:
    """Return the generator of whichever of the two names was given."""
    if rng is not None and random_state is not None:
        raise ValueError("rng and random_state are two names for one seed; give only one")
    return checks.generator(random_state if rng is None else rng)
