import json
import os
import stat
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from gammaconv import (
    GammaConvolution,
    LevyConvolution,
    MultivariateGammaConvolution,
    bases,
    load,
    save,
)
from gammaconv.io._models import format

DATA = Path(__file__).parents[1] / "data"
VERSION_1 = {
    "model_v1.json": MultivariateGammaConvolution(
        [0.5, 2, 0.1 + 0.2], [[4, 2], [1 / 3, 0], [0, 1e-300]], [0, 1.5], ["Fire", "Dégâts"]
    ),
    "model_v1_levy.json": LevyConvolution(
        bases.PoissonGamma(2.5), [0.5, 2], sparse.csr_array([[4, 0, 2], [0, 0.1, 0]])
    ),
    "model_v1_scalar.json": GammaConvolution([0.5, 2], [4, 0.1], 3),
}
MODEL = VERSION_1["model_v1.json"]


@dataclass(frozen=True)
class Doubled(bases.Base):
    factor: float = 2.0

    def cgf(self, t):
        return -np.log(1 - self.factor * t)

    def sample(self, shapes, rng):
        return self.factor * rng.standard_gamma(shapes)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def assert_identical(found, expected):
    assert type(found) is type(expected)
    assert type(found.scales) is type(expected.scales)
    assert found.base == expected.base
    assert getattr(found, "names", None) == getattr(expected, "names", None)
    for name in ("shapes", "scales", "loc"):
        a, b = getattr(found, name), getattr(expected, name)
        if sparse.issparse(a):
            a, b = a.toarray(), b.toarray()
        np.testing.assert_array_equal(a, b, strict=True)


@pytest.mark.parametrize("name", VERSION_1)
def test_version_1_is_read_and_written(name, path):
    assert_identical(load(DATA / name), VERSION_1[name])
    save(VERSION_1[name], path)
    assert path.read_text() == (DATA / name).read_text()


@pytest.mark.parametrize(
    "model",
    [
        LevyConvolution(bases.Stable(0.3), [1, 2], [3, 4], loc=1),
        LevyConvolution(bases.InverseGaussian(), [1], [[3]], names=["only"]),
        LevyConvolution(bases.Gamma(), [1], [[3, 4]]).sum(),
        LevyConvolution(bases.Gamma(), [1], [3], names=["scalar"]),
        MultivariateGammaConvolution([1], [[3]]),
        MultivariateGammaConvolution([], np.zeros((0, 2))),
        MultivariateGammaConvolution([0, 1], sparse.csr_array((2, 3)), loc=-2),
        GammaConvolution([], []),
    ],
    ids=repr,
)
def test_every_kind_of_model_comes_back(model, path):
    save(model, path)
    assert_identical(load(path), model)


@given(
    st.lists(st.floats(0, allow_infinity=False), min_size=3, max_size=3),
    st.lists(st.text(st.characters()), min_size=2, max_size=2, unique=True),
)
def test_floats_and_names_are_exact(tmp_path_factory, numbers, names):
    path = tmp_path_factory.getbasetemp() / "exact.json"
    model = MultivariateGammaConvolution(numbers[:1], [numbers[1:]], numbers[:2], names)
    save(model, path)
    assert_identical(load(path), model)


def test_a_base_of_ones_own_loads_only_when_handed_in(path):
    model = LevyConvolution(Doubled(np.float64(3)), [1], [2])
    save(model, path)
    assert_identical(load(path, bases=[Doubled]), model)
    with pytest.raises(ValueError, match=r"Doubled.*bases="):
        load(path)
    with pytest.raises(ValueError, match="list of subclasses"):
        load(path, bases=Doubled)


def test_what_cannot_be_restored_is_not_saved(path):
    impostor = type("Stable", (Doubled,), {})
    for base, message in [(Doubled("two"), "factor must be"), (impostor(), "built-in")]:
        with pytest.raises(ValueError, match=message):
            save(LevyConvolution(base, [1], [2]), path)
    with pytest.raises(ValueError, match="found str"):
        save(str(path), MODEL)
    assert not path.exists()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("", {"format": "other"}, "not a gammaconv model"),
        ("", {"version": 99, "class": "Future"}, "newer.*upgrade"),
        ("", {"version": "1"}, "version must be"),
        ("", {"version": True}, "version must be"),
        ("", {"class": "os.system"}, "class must be"),
        ("", {"class": "GammaConvolution"}, "loc must be"),
        ("", {"shapes": [1, 2]}, "one entry for each of the 2 shapes"),
        ("", {"shapes": [1, "2", 3]}, r"shapes\[1\] must be a finite number"),
        ("", {"shapes": [1, 2, float("nan")]}, r"shapes\[2\]"),
        ("", {"shapes": [1, 2, 10**400]}, r"shapes\[2\]"),
        ("", {"shapes": [1, 2, -3]}, "shapes must be finite and >= 0"),
        ("", {"scales": [[1, 2], [3], [4, 5]]}, r"scales\[1\] must have 2 numbers"),
        ("", {"names": ["Fire"]}, "names must have one entry"),
        ("", {"names": ["A", "A"]}, "2 columns are named"),
        ("", {"names": [1, 2]}, "names must be"),
        ("", {"sparse_scales": []}, "both"),
        ("", {"base": {"name": "Stable"}}, "has no base"),
        ("_levy", {"base": {"name": "Stable", "parameters": {"index": 7}}}, "index"),
        ("_levy", {"base": {"name": "Stable", "parameters": {}}}, "needs a number"),
        ("_levy", {"base": {"name": "_checked", "parameters": {}}}, "not built in"),
        ("_levy", {"sparse_scales": [{"columns": [10**15], "values": [1]}] * 2}, "from 0 to 2"),
        ("_levy", {"sparse_scales": [{"columns": [1, 1], "values": [1, 1]}] * 2}, "distinct"),
        ("_levy", {"sparse_scales": [{"columns": [1], "values": []}] * 2}, "values must have 1"),
    ],
)
def test_an_inconsistent_file(path, name, change, message):
    document = json.loads((DATA / f"model_v1{name}.json").read_text())
    path.write_text(json.dumps(document | change))
    with pytest.raises(ValueError, match=f"model.json: .*{message}"):
        load(path)


@pytest.mark.parametrize("name", VERSION_1)
def test_no_key_can_be_missing_or_of_another_type(name, path):
    document = json.loads((DATA / name).read_text())
    for key in document:
        others = {other: value for other, value in document.items() if other != key}
        for wrong in [{}, *({key: value} for value in ["x", {}, [[]], [None], False])]:
            path.write_text(json.dumps(others | wrong))
            with pytest.raises(ValueError, match=r"model\.json: "):
                load(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"Loss,ALAE\n1,2\n", "not a gammaconv model"),
        ((DATA / "model_v1.json").read_bytes()[:150], "not valid JSON.*line 7"),
        (b'{"names": ["\xe9"]}', "not UTF-8"),
        (b'{"loc": 1, "loc": 2}', "twice"),
        (b'{"a":' * 200_000, "nested too deeply"),
    ],
    ids=range(6),
)
def test_a_damaged_file(path, content, message):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=message):
        load(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor(path, encoding):
    path.write_text((DATA / "model_v1.json").read_text(), encoding, newline="\r\n")
    assert_identical(load(path), MODEL)


def test_the_size_limit_holds_both_ways(path, monkeypatch):
    monkeypatch.setattr(format, "MAX_BYTES", 100)
    with pytest.raises(ValueError, match="too large"):
        load(DATA / "model_v1.json")
    with pytest.raises(ValueError, match="at most 100"):
        save(MODEL, path)


@pytest.mark.parametrize("failure", [OSError("disk full"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(path, monkeypatch, failure):
    def fail(descriptor):
        raise failure

    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        save(MODEL, path)
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_links_and_permissions_survive(path):
    path.write_text("old")
    path.chmod(0o600)
    link = path.with_name("latest.json")
    link.symlink_to(path)
    save(MODEL, link)
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert load(path) == MODEL


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_failed_write_names_its_file():
    with pytest.raises(OSError, match=r"No space left.*/dev/full"):
        save(GammaConvolution(1, 1), "/dev/full")
