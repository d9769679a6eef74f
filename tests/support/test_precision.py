from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest

from gammaconv import AccuracyWarning
from gammaconv._support.precision import to_digits


@pytest.mark.parametrize("lost", [0, 20, 200, 600])
def test_digits_survive_cancellation(lost):
    value = to_digits(lambda ctx: (1 + ctx.pi / ctx.mpf(10) ** lost) - 1, 40)
    assert isinstance(value, mpmath.mpf)
    with mpmath.workdps(60):
        assert abs(value * 10**lost / mpmath.pi - 1) < 1e-40


def test_depth_reaches_deeper_cancellation():
    value = to_digits(lambda ctx: (1 + ctx.mpf(10) ** -2000) - 1, 10, depth=2000)
    assert mpmath.nstr(value, 10) == "1.0e-2000"


def test_special_values_and_shapes_are_kept():
    def compute(ctx):
        return np.array([[0, ctx.sin(ctx.pi), ctx.inf], [ctx.nan, -ctx.inf, ctx.mpc(1, 2) / 3]])

    values = to_digits(compute, 30)
    assert values[0].tolist() == [0, 0, mpmath.inf]
    assert mpmath.isnan(values[1, 0])
    assert values[1, 1] == -mpmath.inf
    assert isinstance(values[1, 2], mpmath.mpc)
    assert mpmath.nstr(values[1, 2].real, 30) == "0." + "3" * 30
    assert to_digits(lambda ctx: np.empty((0, 2), object), 5).shape == (0, 2)


def test_threads_leave_the_global_precision_alone():
    seen = set()

    def root(ctx):
        seen.add(mpmath.mp.prec)
        return ctx.sqrt(2)

    requests = [5, 300, 20, 150] * 3
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(lambda dps: to_digits(root, dps), requests))
    assert seen == {53}
    with mpmath.workdps(400):
        for dps, value in zip(requests, values, strict=True):
            assert abs(value**2 - 2) < mpmath.mpf(10) ** -dps


def test_a_result_that_never_settles_warns():
    with pytest.warns(AccuracyWarning, match="had not settled"):
        to_digits(lambda ctx: ctx.mpf(ctx.dps), 10)


@pytest.mark.parametrize("dps", [0, -3, 2.5, "50", True, None])
def test_bad_dps_is_refused(dps):
    with pytest.raises(ValueError, match="dps must be an integer >= 1"):
        to_digits(lambda ctx: ctx.one, dps)
