"""A year of claims under policies and treaties: its laws, their allocation and its figures."""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import add
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gammaconv import risk
from gammaconv._laws import interface
from gammaconv._laws.batches import OF_AMOUNTS, OF_PARTS, warn_of_draws
from gammaconv._laws.paid import Paid
from gammaconv._laws.stack import stack
from gammaconv._numerics.counts import Counts
from gammaconv._numerics.draws.outcomes import Annual, ratio
from gammaconv._support import checks
from gammaconv._support.alerts import AccuracyWarning, collected
from gammaconv._support.tables import Names
from gammaconv._support.types import FloatArray
from gammaconv._support.underflow import ignores_underflow, methods_ignore_underflow
from gammaconv.insurance._drawn import BorrowedClaims, DrawnClaims, DrawnView
from gammaconv.insurance._exact import (
    Exact,
    Slice,
    exact_line,
    has_partial_annual_terms,
    measures,
    total_of,
)
from gammaconv.insurance._layer import Layer
from gammaconv.insurance._terms import Line, Programme, View

# The promised relative error of a total or a part under annual terms.
_UNDER_ANNUAL_TERMS = 0.005
# A law gets the draws that its figures at these levels need.
_USUAL_LEVELS = np.array([0.99, 0.995])
# The error of a figure that needs no draws, unless its law declares a larger one.
_OF_EXACT = 1e-6
_VIEWS: tuple[View, ...] = ("gross", "ceded", "net")
_COLUMNS = {"mean": slice(0, 1), "var": slice(1, None, 2), "tvar": slice(2, None, 2)}


class Figures(NamedTuple):
    """The figures of a `Year`. Each array has shape ``(1 + parts, 1 + 2 * len(levels))``.

    The first row is the total, and the others are Euler's allocation of it. Along a row are the
    mean, and then the VaR and the TVaR at each level in turn. An infinite TVaR has parts of nan.

    Attributes
    ----------
    gross, ceded, net : ndarray or None
        Without treaties, the last two are None.
    errors : dict
        By those three names, a bound on each figure's relative error; nan for rough figures.
    """

    gross: FloatArray | None
    ceded: FloatArray | None
    net: FloatArray | None
    errors: dict[str, FloatArray]


@methods_ignore_underflow
class Year:
    """A year of claims: gross under the policies, ceded to the treaties, and net.

    A policy replaces the columns that it names by what it pays, and other columns are paid in full.
    The treaties stand side by side on that gross claim, so they must not overlap.

    Where a claim pays one layer of one total, or fixed shares of its columns, the laws are exact.
    Otherwise they come from weighted draws of a claim, the same each time. The VaR and TVaR are
    then right to 0.2%, each part of an allocation to 0.4% of itself, and figures under annual terms
    to 0.5%. That is checked at run time, and a miss gives an `AccuracyWarning`.

    Parameters
    ----------
    claim : a law, or a dict of laws
        One claim from the ground up, with a column for each cover. A dict is a book of independent
        lines: the terms for each claim act in every line, annual terms act on the whole book, and
        the allocation is by line.
    counts : float, a frozen scipy.stats law, None, or a dict of those by line
        The number of claims, as for ``claim.compound``. None means a single claim.
    policies, treaties : sequence of Layer
    above : float, or a dict of them by line, optional
        The claims that are counted are those whose total exceeds this, from the ground up.

    Examples
    --------
    >>> from gammaconv import MultivariateGammaConvolution
    >>> claim = MultivariateGammaConvolution(
    ...     [0.1, 1, 1], [[400, 50], [10, 0], [0, 5]], names=["Loss", "Expense"]
    ... )
    >>> year = Year(claim, 20, policies=[Layer(500, on="Loss")])
    >>> year.allocate(0.995).round(-1)
    array([2640.,  520.])
    """

    def __init__(
        self,
        claim: Any,
        counts: Any = None,
        policies: Sequence[Layer] = (),
        treaties: Sequence[Layer] = (),
        above: float | Mapping[str, float | None] | None = None,
    ) -> None:
        self.claim = claim
        self.counts = counts
        self.above = above
        self.policies = _layers(policies, "policies")
        self.treaties = _layers(treaties, "treaties")
        self._is_book = isinstance(claim, Mapping)
        if not self._is_book:
            self._lines = [self._line(claim, counts, above)]
        else:
            self._lines = self._lines_of_book()
        self._claims = DrawnClaims(self._lines)
        self._views: dict[tuple[View, bool], DrawnView] = {}
        self._laws: dict[View, Any] = {}

    def _line(self, claim: Any, counts: Any, above: Any) -> Line:
        if not interface.is_law(claim):
            raise ValueError(
                f"claim must be a gammaconv law, or a dict of them; found {type(claim).__name__}"
            )
        terms = Programme(claim, self.policies, self.treaties)
        counts = None if counts is None else Counts.of(counts)
        return Line(claim, counts, _threshold(claim, above), terms)

    def _lines_of_book(self) -> list[Line]:
        if not self.claim:
            raise ValueError("claim is an empty dict; give a law for at least one line")
        names = list(self.claim)
        lines = []
        each = _by_line(self.counts, names, "counts"), _by_line(self.above, names, "above")
        for name, counts, above in zip(names, *each, strict=True):
            try:
                lines.append(self._line(self.claim[name], counts, above))
            except ValueError as error:
                raise ValueError(f"in the line {name!r}: {error}") from None
        return lines

    @property
    def names(self) -> Names:
        """The names of the parts of an allocation: the columns, or a book's lines; or None."""
        return tuple(map(str, self.claim)) if self._is_book else self._lines[0].terms.names

    @property
    def gross(self) -> Any:
        """The law of what the policies pay in a year."""
        return self._law("gross")

    @property
    def ceded(self) -> Any:
        """The law of what the treaties pay in a year."""
        return self._law("ceded")

    @property
    def net(self) -> Any:
        """The law of the gross year less the ceded one."""
        return self._law("net" if self.treaties else "gross")

    def _exact(self, view: View) -> list[Any] | None:
        """Return the lines of a view whose total needs no draws."""
        lines = [exact_line(line, view) for line in self._lines]
        return None if any(line is None for line in lines) else lines

    def _drawn(self, view: View, by_column: bool = True) -> DrawnView:
        key = view, by_column and not self._is_book and self._lines[0].terms.dim > 1
        return self._views.setdefault(key, DrawnView(self._claims, *key))

    def _exact_error(self, view: View) -> float:
        """Return the error of a view that needs no draws, other than any that the claims hold."""
        if any(line.claim._batches for line in self._lines):
            return OF_PARTS
        return max(_OF_EXACT, interface.evaluator(self._law(view))[0].accuracy)

    def _annuals(self, view: View) -> list[Annual]:
        return self._lines[0].terms.annuals(view)

    def _law(self, view: View) -> Any:
        if view not in self._laws:
            self._laws[view] = self._new_law(view)
        return self._laws[view]

    @ignores_underflow
    def _new_law(self, view: View) -> Any:
        if (exact := self._exact(view)) is not None:
            laws = [line.law() for line in exact]
        else:
            promised = _UNDER_ANNUAL_TERMS if self._annuals(view) else OF_AMOUNTS
            allowed = np.array([promised, *[np.inf] * len(self._lines)])[:, None]
            drawn = self._drawn(view, by_column=False)
            effort = drawn.measures(_USUAL_LEVELS, allowed)[2]
            if has_partial_annual_terms(self._lines[0].terms, view):
                return drawn.table(effort, promised)
            laws = drawn.line_laws(effort, promised)
        law = reduce(add, laws)
        for deductible, limit, _ in self._annuals(view):
            law = Paid(law, deductible, limit)
        return law

    def allocate(
        self, p: ArrayLike, measure: Literal["tvar", "var"] = "tvar", net: bool = False
    ) -> FloatArray:
        """Return Euler's allocation of the gross or the net year's risk, as `risk.allocate` does.

        Annual terms treat the parts of a year's sum in proportion.

        Returns
        -------
        ndarray, shape (*p.shape, parts)
            One amount for each column, or for each line of a book. They add up to the measure.
        """
        checks.choice(measure, "measure", ("tvar", "var"))
        levels = _levels(p, "p")
        view: View = "net" if net and self.treaties else "gross"
        values = self._figures(view, levels.ravel(), [measure])[0][:, _COLUMNS[measure]]
        if measure == "tvar" and np.isinf(values[0]).any():
            raise ValueError('the total has no mean, so no TVaR to allocate; use measure="var"')
        parts = values[1:]
        if self._exact(view) is None:  # the law has a grid of its own, and they must add up to it
            of_law = risk.tail_value_at_risk if measure == "tvar" else risk.value_at_risk
            with collected(AccuracyWarning):  # the figures have given any that is due
                parts *= ratio(of_law(self._law(view), levels.ravel()), values[0])
        return parts.T.reshape(*levels.shape, len(parts))

    def figures(
        self, levels: ArrayLike = (0.995,), *, rough: bool = False, only: View | None = None
    ) -> Figures:
        """Return the mean, VaR and TVaR with their allocation: gross, ceded and net.

        Parameters
        ----------
        levels : array_like
            Levels in [0, 1).
        rough : bool
            Take some hundredths of a second for figures that are right to about 1%, unchecked. This
            is for the many refits of a bootstrap.
        only : {"gross", "ceded", "net"}, optional
            Leave out the other two.
        """
        levels = _levels(levels, "levels").ravel()
        views = _VIEWS if self.treaties else _VIEWS[:1]
        if only is not None:
            checks.choice(only, "only", views)
        values = {}
        errors = {}
        for view in views if only is None else [only]:
            if rough:
                values[view] = self._drawn(view).rough(levels)
                errors[str(view)] = np.full(values[view].shape, np.nan)
            else:
                values[view], errors[view] = self._figures(view, levels, list(_COLUMNS))
        return Figures(values.get("gross"), values.get("ceded"), values.get("net"), errors)

    def _figures(
        self, view: View, levels: FloatArray, wanted: list[str]
    ) -> tuple[FloatArray, FloatArray]:
        """Return a view's figures and their errors, of which the ``wanted`` measures are right."""
        if (exact := self._exact(view)) is None:
            return self._drawn_figures(view, levels, wanted)
        is_one_line = len(exact) == 1 and not self._annuals(view)
        total = exact[0].measures(levels) if is_one_line else None
        total = measures(self._law(view), levels) if total is None else total
        paying = np.array([line.paid.weights.any() for line in exact])
        if not self._is_book:
            paying = exact[0].paid.weights > 0
        values = np.vstack([total, np.where(paying[:, None], total, 0.0)])
        errors = np.full(values.shape, self._exact_error(view))
        if paying.sum() <= 1:
            return values, errors
        vector = exact[0]
        has_mean = total[0] < np.inf
        if self._is_book:
            laws = stack({str(at): line.law() for at, line in enumerate(exact)})
            vector = Exact(laws, None, Slice(np.ones(len(exact))), None)
        if vector.can_allocate and not self._annuals(view) and (has_mean or not self._is_book):
            values[1:] = self._exact_parts(vector, levels, wanted, has_mean)
            return values, errors
        return self._drawn_figures(view, levels, wanted, total)

    def _exact_parts(
        self, line: Exact, levels: FloatArray, wanted: list[str], has_mean: bool
    ) -> FloatArray:
        parts = np.full((len(line.paid.weights), 1 + 2 * len(levels)), np.nan)
        for measure in wanted:
            if has_mean or measure == "var" or (measure == "mean" and line.above is None):
                parts[:, _COLUMNS[measure]] = np.atleast_2d(line.parts(levels, measure)).T
        return parts

    def _allowed(self, view: View, levels: FloatArray, wanted: list[str]) -> FloatArray:
        """Return the relative error that each figure may have."""
        n_parts = len(self._lines) if self._is_book else self._lines[0].terms.dim
        allowed = np.full((1 + n_parts, 1 + 2 * len(levels)), np.inf)
        of_total = OF_AMOUNTS
        of_part = OF_PARTS
        if self._annuals(view):
            of_total = of_part = _UNDER_ANNUAL_TERMS
        for measure in wanted:
            allowed[0, _COLUMNS[measure]] = of_total
            # The parts of a VaR rest on few draws. Among other figures, they just state an error.
            if measure != "var" or len(wanted) == 1:
                allowed[1:, _COLUMNS[measure]] = of_part
        return allowed

    def _drawn_figures(
        self, view: View, levels: FloatArray, wanted: list[str], total: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Return `_figures` from draws. With an exact ``total``, only the shares are theirs."""
        allowed = self._allowed(view, levels, wanted)
        if total is not None:
            allowed[0] = np.inf
        values, errors, _ = self._drawn(view).measures(levels, allowed)
        if total is not None:
            is_finite = np.isfinite(total) & np.isfinite(values[0])
            values[:, is_finite] *= ratio(total[is_finite], values[0, is_finite])
            values[0] = total
            errors[0] = self._exact_error(view)
        self._warn_of(errors, allowed, view, levels)
        return values, errors

    def _warn_of(
        self, errors: FloatArray, allowed: FloatArray, view: View, levels: FloatArray
    ) -> None:
        """Warn of the figure that misses its accuracy by the most."""
        row, column = np.unravel_index(np.argmax(errors / allowed), errors.shape)
        headings = ["mean", *(f"{name} at {p:.12g}" for p in levels for name in ("VaR", "TVaR"))]
        figure = f"the {view} {headings[column]}"
        if row:
            part = f'"{self.names[row - 1]}"' if self.names else f"column {row - 1}"
            figure = f"the part of {part} in {figure}"
        warn_of_draws(figure, errors[row, column], allowed[row, column])

    def __repr__(self) -> str:
        given = {
            "counts": self.counts,
            "policies": list(self.policies) or None,
            "treaties": list(self.treaties) or None,
            "above": self.above,
        }
        shown = [f", {name}={value!r}" for name, value in given.items() if value is not None]
        return f"Year({self.claim!r}{''.join(shown)})"


def one_claim(year: Year, column: int | None = None) -> Year:
    """Return one of the year's claims from the ground up, or a column of one, as a `Year`.

    Without terms, the year's own draws reach into the tail of every column, and serve again.
    """
    claim = year.claim
    columns = slice(None)
    if column is not None and not interface.columns(claim).is_scalar:
        claim = claim.marginal(column)
        columns = slice(column, column + 1)
    one = Year(claim, above=year.above if column is None else None)
    if not year.policies and not year.treaties and one.above == year.above:
        one._claims = BorrowedClaims(one._lines, year._claims, columns)
    return one


def _layers(layers: Any, name: str) -> tuple[Layer, ...]:
    found = tuple(layers) if np.iterable(layers) else () if layers is None else (layers,)
    if not all(isinstance(layer, Layer) for layer in found):
        raise ValueError(f"{name} must be a list of Layer, such as [Layer(1e6)]; found {layers!r}")
    return found


def _by_line(value: Any, names: list[str], argument: str) -> list[Any]:
    """Return a value for each line, from one for all or from a dict."""
    if not isinstance(value, Mapping):
        return [value] * len(names)
    if set(value) != set(names):
        raise ValueError(f"{argument} must name the lines {names}; found {list(value)}")
    return [value[name] for name in names]


def _threshold(claim: Any, above: Any) -> float | None:
    """Return ``above`` as a number, or None if every claim exceeds it."""
    if above is None:
        return None
    if isinstance(above, Mapping) or not (floor := checks.real_array(above, "above")).shape == ():
        raise ValueError(f"above must be one number for each law of claims; found {above!r}")
    total = total_of(claim)
    if not total.logsf(floor) > -np.inf:
        raise ValueError(f"above must be a value that a claim's total can exceed; found {above}")
    return None if total.logcdf(floor) == -np.inf else float(floor)


def _levels(p: ArrayLike, name: str) -> FloatArray:
    levels = checks.real_array(p, name)
    outside = ~((levels >= 0) & (levels < 1))
    if outside.any():
        raise ValueError(
            f"{name} must be a level in [0, 1), such as 0.99; found {levels[outside][0]}"
        )
    return levels
