"""Version 2 of the model format: laws that are built from other laws."""

import json
from pathlib import Path

import pytest
from scipy import sparse, stats

from gammaconv import (
    GammaConvolution,
    LevyConvolution,
    MultivariateGammaConvolution,
    bases,
    load,
    save,
)

DATA = Path(__file__).parents[1] / "data"
CLAIM = GammaConvolution([0.5, 2], [4, 0.1], 3)
COVERS = LevyConvolution(
    bases.PoissonGamma(2.5), [0.5, 2], sparse.csr_array([[4, 0], [1 / 3, 1]]), names=["a", "é"]
)
VERSION_2 = {
    "model_v2_layer.json": CLAIM.compound(stats.nbinom(2.5, 0.1), 5, 10, above=6) + 1,
    "model_v2_sum.json": COVERS.compound(200)
    + MultivariateGammaConvolution([1], [[1, 2]], [0, 1.5]).compound(stats.binom(7, 0.3))
    + MultivariateGammaConvolution([2], [[3, 4]], [1, 0]),
}


@pytest.mark.parametrize("name", VERSION_2)
def test_version_2_is_read_and_written(name, tmp_path):
    assert load(DATA / name) == VERSION_2[name]
    save(VERSION_2[name], tmp_path / name)
    assert (tmp_path / name).read_text() == (DATA / name).read_text()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("layer", {"counts": {"name": "geom", "parameters": {}}}, "counts must be one of"),
        ("layer", {"counts": {"name": "poisson", "parameters": {"mu": "3"}}}, "a number for each"),
        ("layer", {"counts": {"name": "binom", "parameters": {"n": 3, "p": 2}}}, "p <= 1"),
        ("layer", {"counts": 3}, 'counts lacks "name"'),
        ("layer", {"limit": "10"}, "limit must be a finite number or null"),
        ("layer", {"limit": -1}, "limit must be one number > 0"),
        ("layer", {"claim": None}, 'lacks "class"'),
        ("layer", {"loc": [1, 2]}, "loc must be one number"),
        ("sum", {"parts": {}}, "parts must be a list"),
        ("sum", {"parts": []}, "at least one"),
    ],
)
def test_a_damaged_file_is_refused(name, change, message, tmp_path):
    document = json.loads((DATA / f"model_v2_{name}.json").read_text()) | change
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=message):
        load(tmp_path / "model.json")
