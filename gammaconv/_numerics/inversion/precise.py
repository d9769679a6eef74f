"""The cgf and distribution functions of a sum of atoms, in mpmath."""

from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gammaconv._numerics.inversion.contour import find_path
from gammaconv._numerics.inversion.gamma_sum import GammaSum
from gammaconv._support import checks
from gammaconv._support.atoms import dense_scales
from gammaconv._support.measure import ThorinMeasure
from gammaconv._support.precision import elementwise, to_digits
from gammaconv._support.progress import progress_bar
from gammaconv._support.types import FloatArray

# Extra digits with which an argument is read. Two runs that rounded it alike would agree, however
# wrong they were, so it must reach any subtraction or exponential intact.
_SPARE_DIGITS = 1000
# The path is placed in floats, which cannot resolve the saddle point of a narrower law.
_MAX_MASS = 1e24
# The work of an inversion grows as the cube of the digits, to seconds for each atom and point.
_MAX_DPS = 500
# The bits of the largest x / scale, which the working precision has to hold as well.
_MAX_BITS = 16_382


class PreciseBase(NamedTuple):
    """The law of one atom, with a cgf that takes mpmath numbers."""

    cgf: Callable[[Any], Any]
    edge: float
    log_mass_at_zero: float


def cgf(base: PreciseBase, measure: ThorinMeasure, loc: FloatArray, t: np.ndarray, dps: int) -> Any:
    """Return the cgf at each row of ``t``, shape ``(..., dim)``, right to ``dps`` digits."""
    shapes = measure.shapes.tolist()
    scales = dense_scales(measure).tolist()

    def dot(ctx: Any, weights: list[float], point: list[Any]) -> Any:
        return ctx.fdot((w, v) for w, v in zip(weights, point, strict=True) if w)

    def at(ctx: Any, point: list[Any]) -> Any:
        with ctx.extradps(_SPARE_DIGITS):
            inner = [dot(ctx, row, point) for row in scales]
        if any(z.imag == 0 and z.real > base.edge for z in inner):
            return ctx.inf
        return dot(ctx, loc.tolist(), point) + ctx.fdot(shapes, map(base.cgf, inner))

    def compute(ctx: Any) -> Any:
        result = np.empty(t.shape[:-1], dtype=object)
        for index in np.ndindex(result.shape):
            result[index] = at(ctx, [_number(ctx, value, "t") for value in t[index].tolist()])
        return result

    return to_digits(compute, dps)


def invert(law: GammaSum, loc: float, x: ArrayLike, kind: str, dps: int) -> Any:
    """Return the ``"pdf"``, ``"cdf"`` or ``"sf"`` at each ``x``, right to ``dps`` digits."""
    if law.mass > _MAX_MASS:
        raise ValueError(f"dps needs a total shape of at most {_MAX_MASS:g}; found {law.mass:g}")
    return _at_each(partial(_at, law=law, kind=kind), loc, x, dps)


def invert_on_base(
    base: PreciseBase, measure: ThorinMeasure, loc: float, x: ArrayLike, kind: str, dps: int
) -> Any:
    """Return `invert` for atoms on another base, by mpmath's own inversion."""
    return _at_each(partial(_on_base, base=base, measure=measure, kind=kind), loc, x, dps)


def _on_base(ctx: Any, x: Any, base: PreciseBase, measure: ThorinMeasure, kind: str) -> Any:
    shapes = measure.shapes.tolist()
    scales = dense_scales(measure)[:, 0].tolist()
    at_zero = ctx.exp(ctx.fsum(shapes) * base.log_mass_at_zero) if shapes else ctx.one
    if ctx.isnan(x):
        return x
    if x <= 0 or ctx.isinf(x) or not shapes:
        below = ctx.zero if x < 0 else at_zero if x == 0 else ctx.one
        return {"cdf": below, "sf": 1 - below, "pdf": ctx.inf if x == 0 < at_zero else 0}[kind]

    def transform(s: Any) -> Any:
        log_laplace = ctx.fdot(shapes, [base.cgf(-s * scale) for scale in scales])
        if kind == "pdf":
            return ctx.exp(log_laplace) - at_zero
        return (ctx.exp(log_laplace) if kind == "cdf" else -ctx.expm1(log_laplace)) / s

    return ctx.invertlaplace(transform, x, method="cohen")


def _at_each(function: Callable[..., Any], loc: float, x: ArrayLike, dps: int) -> Any:
    """Return a function of a context and of ``x - loc``, at each ``x``."""
    dps = checks.integer(dps, "dps", minimum=1, maximum=_MAX_DPS)

    def compute(value: Any, ctx: Any) -> Any:
        excess = ctx.fsub(_number(ctx, value, "x"), float(loc), dps=ctx.dps + _SPARE_DIGITS)
        return function(ctx, excess)

    points = np.asarray(x, dtype=object)
    done = count(1)

    def one(value: Any) -> Any:
        result = to_digits(partial(compute, value), dps)
        report(next(done) / points.size)
        return result

    with progress_bar("Points", None if points.size > 1 else False) as report:
        return elementwise(one, points)


def _wide(value: Any) -> np.longdouble:
    leading = float(value)
    return np.longdouble(leading) + float(value - leading)


def _number(ctx: Any, value: Any, name: str) -> Any:
    try:
        with ctx.extradps(_SPARE_DIGITS):
            number = ctx.convert(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers; found {value!r}") from None
    if name == "x" and isinstance(number, ctx.mpc):
        raise ValueError(f"x must hold real numbers; found {value!r}")
    return number


def _at(ctx: Any, x: Any, law: GammaSum, kind: str) -> Any:
    if ctx.isnan(x):
        return x
    if kind == "pdf" and x == 0:
        mass = ctx.fsum(law.shapes.tolist())
        if abs(mass - 1) >= 1e-15:
            return ctx.inf if mass < 1 else ctx.zero
        return ctx.exp(-ctx.fdot(law.shapes.tolist(), map(ctx.log, law.scales.tolist())))
    if x <= 0 or ctx.isinf(x) or not law.mass:
        below = x < 0 or (x == 0 and law.mass > 0)
        return ctx.mpf(kind == ("sf" if below else "cdf"))
    right = x >= law.mean
    value = _integral(ctx, law, x, int(kind != "pdf"), right)
    return 1 - value if kind == ("cdf" if right else "sf") else value


def _integral(ctx: Any, law: GammaSum, x: Any, power: int, right: bool) -> Any:
    """Follow the hyperbola of the float64 route, with a step to match the precision."""
    shapes = law.shapes.tolist()
    scales = law.scales.tolist()
    if ctx.mag(x / scales[0]) > _MAX_BITS:
        raise ValueError(f"x is too far above the scales for the inversion; found {ctx.nstr(x)}")
    # Rates beyond the floats are as good as infinite for placing the path.
    near = [min(x / scale, 1e300) for scale in scales]
    with np.errstate(all="ignore"):
        path = find_path(law.shapes, np.array([_wide(rate) for rate in near]), power, right)
    # The digits of an exponent before its point do not count towards those of the exponential.
    with ctx.extraprec(max(0, ctx.mag(x / scales[0]))):
        rates = [x / scale for scale in scales]
        offset = ctx.mpf(float(path.offset))
        edge = rates[0] if right or not power else 0
        distances = [rate - edge + offset for rate in rates]
        origin = edge - offset
        logs = [ctx.log(r / d) for r, d in zip(rates, distances, strict=True)]
        unit = ctx.exp(ctx.fdot(shapes, logs) - origin)

    step = ctx.pi**2 / 4 / (ctx.prec * ctx.ln2)
    turn = ctx.expjpi(ctx.mpf(3) / 8)
    total = largest = ctx.zero
    # The terms fall as exp(-dz.real), and the last one is below the precision.
    expected = float(ctx.acosh(1 + ctx.prec * ctx.ln2 / turn.real / path.width) / step)
    with progress_bar(f"Inverting to {ctx.dps} digits", None) as report:
        for k in count():
            sinh = path.width * ctx.sinh(k * step)
            cosh = path.width * ctx.cosh(k * step)
            dz = ctx.mpc(turn.real * (cosh - path.width), turn.imag * sinh)
            term = ctx.exp(-dz - ctx.fdot(shapes, [ctx.log(1 - dz / d) for d in distances]))
            term *= ctx.mpc(turn.real * sinh, turn.imag * cosh) / (origin + dz) ** power
            total += term.imag / (1 if k else 2)
            largest = max(largest, abs(term))
            if not abs(term) > ctx.eps * largest:
                break
            report(min(k / expected, 1.0))
    sign = 1 if right else (-1) ** power
    return sign * total * step / ctx.pi * unit * x ** (power - 1)
