"""A null in another library's container is nan, never one of the column's values."""

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from gammaconv import MultivariateGammaConvolution, risk

X = MultivariateGammaConvolution([1, 2], [[3, 0.1], [0, 0.2]], names=["a", "b"])
COLUMN, SAME = pa.chunked_array([[0.5, None, 0.25]]).dictionary_encode(), [0.5, np.nan, 0.25]


@pytest.mark.parametrize("method", ["cdf", "sf", "pdf", "logpdf", "cgf"])
@pytest.mark.parametrize("order", ["ab", "ba"])
def test_a_null_in_a_table(method, order):
    table = pa.table({"a": COLUMN, "b": [0.4, 0.4, 0.4]}).select(list(order))
    function = getattr(X / 10 if method == "cgf" else X, method)
    assert_allclose(function(table), function(np.column_stack([SAME, [0.4] * 3])))


def test_a_null_in_a_column():
    Y = X.sum()
    for function in (Y.cdf, Y.ppf, Y.cgf):
        assert_allclose(function(COLUMN), function(SAME))
    for measure in (risk.value_at_risk, risk.stop_loss):
        assert_allclose(measure(Y, COLUMN), measure(Y, SAME))
