"""The policies and treaties of one kind of claim, and what they pay of its rows."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from gammaconv._laws import interface
from gammaconv._numerics.draws.outcomes import Annual
from gammaconv._support.types import BoolArray, FloatArray
from gammaconv.insurance._layer import Layer

View = Literal["gross", "ceded", "net"]

# What is left of a claim, as a share of it, that is only the rounding of a subtraction.
_ROUNDING = 8 * np.finfo(np.float64).eps


class Cover(NamedTuple):
    """A layer, and which columns add up to its ``y`` and which it pays."""

    layer: Layer
    basis: BoolArray
    columns: BoolArray

    @property
    def is_proportional(self) -> bool:
        """Whether it pays the same share of every claim."""
        return not self.layer.attachment and self.layer.limit == np.inf

    @property
    def annual(self) -> Annual | None:
        """The annual terms, for payments of which the share has already been taken."""
        deductible = self.layer.annual_deductible
        limit = self.layer.annual_limit
        if not deductible and limit == np.inf:
            return None
        return Annual(self.layer.share * deductible, self.layer.share * limit)

    def paid(self, rows: FloatArray) -> FloatArray:
        """Return its share of what it pays of each row's columns, before annual terms."""
        layer = self.layer
        subject = (rows @ self.basis)[:, None]
        amounts = np.clip(subject - layer.attachment, 0, layer.limit)
        covered = np.where(self.columns, rows, 0.0)
        # In this order, a column that reaches the limit pays exactly the limit.
        in_proportion = covered / np.maximum(subject, 1e-300 * (1 + covered)) * amounts
        return layer.share * np.where(amounts >= subject + layer.attachment, covered, in_proportion)


class Programme:
    """Layers that are known to make sense together, on the columns of ``claim``."""

    def __init__(self, claim: Any, policies: Sequence[Layer], treaties: Sequence[Layer]) -> None:
        loc, self.names, _ = interface.columns(claim)
        self.dim = len(loc)
        self.policies = [self._bound(layer, "policies") for layer in policies]
        self.treaties = [self._bound(layer, "treaties") for layer in treaties]
        for column in range(self.dim) if policies or treaties else ():
            self._check_overlap(self.policies, column, "policies")
            self._check_overlap(self.treaties, column, "treaties")
            self._check_annual_policies(column)
        #: Whether no policy names each column, so that it is paid in full.
        self.is_free = ~np.any([np.zeros(self.dim), *(c.columns for c in self.policies)], axis=0)

    def _bound(self, layer: Layer, argument: str) -> Cover:
        if layer.on is None:
            return Cover(layer, np.ones(self.dim, bool), np.ones(self.dim, bool))
        followers: Any = layer.pro_rata
        named = [self._position(column, layer, argument) for column in (layer.on, *followers)]
        if len(set(named)) < len(named):
            raise ValueError(
                f'in {argument}, "{layer}" names a column twice; pro_rata takes other columns '
                "than on, each once"
            )
        positions = np.arange(self.dim)
        return Cover(layer, positions == named[0], np.isin(positions, named))

    def _position(self, column: int | str, layer: Layer, argument: str) -> int:
        if self.names and column in self.names:
            return self.names.index(column)
        if not isinstance(column, str) and -self.dim <= column < self.dim:
            return column % self.dim
        known = f"its columns are {list(self.names[:20])}" if self.names else ""
        known = known or f"it has {self.dim} without names, to be given by position from 0"
        raise ValueError(
            f'in {argument}, "{layer}" names the column {column!r}, which the claim lacks; {known}'
        )

    def _label(self, column: int) -> str:
        if self.names:
            return f'"{self.names[column]}"'
        return "the claim" if self.dim == 1 else f"column {column}"

    def _check_overlap(self, covers: Sequence[Cover], column: int, argument: str) -> None:
        """Raise if the covers could together pay more than the whole of any part of the column."""
        by_basis: dict[bytes, list[Layer]] = {}
        for cover in covers:
            if cover.columns[column]:
                by_basis.setdefault(cover.basis.tobytes(), []).append(cover.layer)
        # Layers of different amounts can be at their thickest in the same claim.
        together = [layer for layers in by_basis.values() for layer in _thickest(layers)]
        if (shares := sum(layer.share for layer in together)) > 1 + 1e-12:
            listed = " and ".join(f'"{layer}"' for layer in together)
            raise ValueError(
                f"the {argument} {listed} overlap: they stand side by side, and together could pay "
                f"{100 * shares:.4g}% of a part of {self._label(column)}. Give them separate "
                "layers, or shares that add up to at most 1"
            )

    def _check_annual_policies(self, column: int) -> None:
        annual = [c.layer for c in self.policies if c.annual and c.columns[column]]
        treaties = [c.layer for c in self.treaties if c.columns[column]]
        if annual and treaties:
            raise ValueError(
                f'the policy "{annual[0]}" has annual terms, so a single claim has no gross amount '
                f'of {self._label(column)} for the treaty "{treaties[0]}" to act on; leave out one '
                "of the two"
            )

    def annuals(self, view: View) -> list[Annual]:
        """Return the annual terms that act in a view."""
        of_policies = [cover.annual for cover in self.policies if cover.annual]
        of_treaties = [cover.annual for cover in self.treaties if cover.annual]
        if view == "net":
            return of_policies + [annual._replace(is_left=True) for annual in of_treaties]
        return of_policies if view == "gross" else of_treaties

    def amounts(self, rows: FloatArray, view: View) -> FloatArray:
        """Return what claims add to a view in full, and then to each of its `annuals`."""
        if (rows < 0).any():
            raise ValueError(
                f"claim can be negative, such as {np.nanmin(rows):.4g}, and these figures need "
                "amounts >= 0; shift it, or cut it off with claim.map"
            )
        gross, to_policies = _split(self.policies, rows)
        gross += np.where(self.is_free, rows, 0.0)
        if view == "gross":
            return np.stack([gross, *to_policies], axis=1)
        ceded, to_treaties = _split(self.treaties, gross)
        if view == "ceded":
            return np.stack([ceded, *to_treaties], axis=1)
        kept = gross - sum(to_treaties, ceded)
        kept[kept < _ROUNDING * gross] = 0.0
        return np.stack([kept, *to_policies, *to_treaties], axis=1)


class Line(NamedTuple):
    """One kind of claim: how many there are, which of them count, and what is paid of each."""

    claim: Any
    #: None for a single claim.
    counts: Any
    above: float | None
    terms: Programme


def _split(covers: Sequence[Cover], rows: FloatArray) -> tuple[FloatArray, list[FloatArray]]:
    """Return the sum of the payments that have no annual terms, and each of the others."""
    plain = sum((cover.paid(rows) for cover in covers if not cover.annual), np.zeros(rows.shape))
    return plain, [cover.paid(rows) for cover in covers if cover.annual]


def _thickest(layers: Sequence[Layer]) -> list[Layer]:
    """Return the layers of one amount that cover the part of it where their shares are largest."""

    def covering(point: float) -> list[Layer]:
        # A layer may start at 0.3 where another ends at 0.1 + 0.2.
        return [
            layer
            for layer in layers
            if layer.attachment <= point < (layer.attachment + layer.limit) * (1 - _ROUNDING)
        ]

    stacks = [covering(layer.attachment) for layer in layers]
    return max(stacks, key=lambda stack: sum(layer.share for layer in stack))
