import json
import warnings

import numpy as np
import pytest

from gammaconv import PoorFitWarning, estimation, load, save

ROWS = np.random.default_rng(0).gamma(2.0, 5.0, 300)


@pytest.fixture(scope="module")
def poor():
    with pytest.warns(PoorFitWarning, match="zeros"):
        return estimation.fit(np.maximum(ROWS - 8, 0), base=None, rng=0)


def test_a_poor_fit_warns_again_when_it_is_loaded(poor, tmp_path):
    save(poor, tmp_path / "poor.json")
    with pytest.warns(PoorFitWarning, match="poor.json: the fit is poor: .*exact zeros"):
        assert load(tmp_path / "poor.json") == poor.distribution


def test_the_record_is_one_more_key_of_a_version_1_file(tmp_path):
    weights = 1 + np.arange(300) % 2
    boot = estimation.bootstrap(ROWS, 2, rng=0, limits=np.full((300, 1), 1e3), weights=weights)
    save(boot, tmp_path / "fit.json")
    save(boot.result.distribution, tmp_path / "law.json")
    fit, law = (json.loads((tmp_path / name).read_text()) for name in ("fit.json", "law.json"))
    record = fit.pop("gammaconv_fit")
    assert (fit, fit["version"]) == (law, 1)
    assert (record["n_rows"], record["warnings"]) == (300, [])
    assert record["notes"] == list(boot.result.notes)
    assert (record["options"]["limits"], record["options"]["weights"]) == (1000, "given")
    with warnings.catch_warnings(action="error"):
        assert load(tmp_path / "fit.json") == boot.result.distribution


@pytest.mark.parametrize(
    "damage",
    [{"n_rows": "many"}, {"warnings": "poor"}, {"notes": [1]}, {"options": None}, {"doubts": [1]}],
)
def test_a_damaged_record_is_named(poor, tmp_path, damage):
    path = tmp_path / "model.json"
    save(poor, path)
    document = json.loads(path.read_text())
    document["gammaconv_fit"] |= damage
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"gammaconv_fit.{next(iter(damage))} must be"):
        load(path)


def test_a_count_of_rows_may_be_written_with_a_point(poor, tmp_path):
    path = tmp_path / "model.json"
    save(poor, path)
    path.write_text(json.dumps(json.loads(path.read_text(), parse_int=float)))
    with pytest.warns(PoorFitWarning):
        assert load(path) == poor.distribution
