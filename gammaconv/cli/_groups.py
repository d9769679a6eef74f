"""The fit to a table, or under --by the fits to its groups of rows and the book that they make."""

from argparse import Namespace
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gammaconv import estimation
from gammaconv._laws.discrete import Discrete
from gammaconv._laws.mixture import Mixture
from gammaconv._numerics.counts import Counts
from gammaconv._support.alerts import ConvergenceWarning, PoorFitWarning, collected, warn
from gammaconv._support.markup import counted
from gammaconv._support.notes import Note, kind_of
from gammaconv._support.types import FloatArray
from gammaconv.cli._claims import MOST_GROUPS, Claims
from gammaconv.cli._year import dated_counts
from gammaconv.diagnostics._estimates import threshold
from gammaconv.estimation._rows.recording import Recording, common_threshold
from gammaconv.estimation._rows.survey import MIN_ROWS
from gammaconv.estimation._time.counts import CountFit, counts_with, resampled
from gammaconv.insurance import Year
from gammaconv.io._tables.cells import quoted

INDEPENDENT = "The groups are taken as independent, in their numbers of claims and in their sizes."
# A group with fewer rows than this shows too little of its tail to go unmentioned.
_SMALL = 100
# Recorded rows that are drawn to find the share of claims that a group's thresholds hide.
_DRAWS = 20_000


class Group(NamedTuple):
    """Some rows and their law, with the laws of their resamples."""

    claims: Claims
    law: Any
    resamples: tuple[Any, ...]
    #: None if the rows could not be fitted, and are their own law.
    result: estimation.FitResult | None


def fit_table(claims: Claims, options: Namespace, n_resamples: int) -> Group:
    """Fit all the rows as one."""
    settings = {"names": claims.table.names, "rng": options.seed, "dates": claims.times}
    settings |= {"base": options.base, "tail": options.tail} | claims.keywords
    if not n_resamples:
        result = estimation.fit(claims.table.values, **settings)
        return Group(claims, result.distribution, (), result)
    boot = estimation.bootstrap(claims.table.values, n_resamples, **settings)
    return Group(claims, boot.result.distribution, boot.distributions, boot.result)


def split(claims: Claims, column: str) -> dict[str, Claims]:
    """Return the rows of each group, the largest first."""
    assert claims.groups is not None
    names, counts = np.unique(claims.groups, return_counts=True)
    if len(names) > MOST_GROUPS or counts.max() < MIN_ROWS:
        raise ValueError(
            f"--by {column} makes {counted(len(names), 'group')} of at most "
            f"{counted(int(counts.max()), 'row')}; it takes up to {MOST_GROUPS} groups, and a fit "
            f"needs {MIN_ROWS} rows. Name a column of a few kinds of claim, or merge the small ones"
        )
    order = np.argsort(-counts, kind="stable")
    return {
        name: claims.take(claims.groups == name)._replace(
            whole_years=claims.years_of_groups.get(name)
        )
        for name in names[order].tolist()
    }


class Book:
    """A law for each group of rows, and what must be said of them."""

    def __init__(self, parts: Mapping[str, Claims], options: Namespace, n_resamples: int) -> None:
        self.groups: dict[str, Group] = {}
        self._problems: list[str] = []
        self._notes: list[str] = [INDEPENDENT]
        for name, claims in parts.items():
            self._add(name, claims, options, n_resamples)
        if all(group.result is None for group in self.groups.values()):
            raise ValueError(f"no group can be fitted: {'. '.join(self._problems)}")
        rng = np.random.default_rng(options.seed)
        #: Each group's number of claims, recorded or not.
        self._sizes = np.array([_ground_up_size(group, rng) for group in self.groups.values()])
        # A group that was there for fewer years has more claims in one than its rows suggest.
        self._sizes *= [_yearly_share(group.claims) for group in self.groups.values()]

    def _add(self, name: str, claims: Claims, options: Namespace, n_resamples: int) -> None:
        title = f"group {quoted(name)}"
        n_rows = len(claims.table.values)
        if not claims.sizes().any():
            self._warn(Note(f"{title} is empty, with no weight or exposure, and is left out"))
            return
        if not claims.table.values.any():
            law = _own_law(claims)
            self.groups[name] = Group(claims, law, (law,) * n_resamples, None)
            self._warn(Note(f"{title} is empty: all its amounts are zero"))
            return
        try:
            with collected(PoorFitWarning, ConvergenceWarning) as issued:
                group = fit_table(claims, options, n_resamples)
        except ValueError as error:
            law = _own_law(claims)
            self.groups[name] = Group(claims, law, (law,) * n_resamples, None)
            reason = f"has only {counted(n_rows, 'row')}"
            if n_rows >= MIN_ROWS:
                reason = f"cannot be fitted ({str(error).partition(';')[0]})"
            text = (
                f"{title} {reason}, so its claims are those rows as they stand, and none is larger"
            )
            self._warn(Note(text, "missed layer"))
            return
        assert group.result is not None
        self.groups[name] = group
        for warning in issued:
            warn(f"in {title}, {warning}", type(warning))
        self._problems += [Note(f"in {title}, {p}", kind_of(p)) for p in group.result.problems]
        self._notes += [Note(f"{name}: {note}", kind_of(note)) for note in group.result.notes]
        if n_rows < _SMALL:
            self._notes.insert(1, f"Group {quoted(name)} is small, with {n_rows} rows.")

    def _warn(self, problem: Note) -> None:
        self._problems.append(problem)
        warn(problem, PoorFitWarning)

    def result(self) -> estimation.FitResult:
        """Return the fits as one, whose law is that of any row, with a column for each group."""
        results = [group.result for group in self.groups.values() if group.result]
        options = _shared([result.options or {} for result in results])
        if isinstance(bounds := options.get("recorded_above"), dict) and self._dim == 1:
            # A group's loss is now a column of its own, but it is still the row's total.
            del options["recorded_above"]
            (options["total_above"],) = ["given"] if "total_above" in options else bounds.values()
        return estimation.FitResult(
            self._mixture(),
            results[0].method,
            all(result.converged for result in results),
            np.array([sum(result.loss_history[-1] for result in results)]),
            (),
            tuple(self._problems),
            tuple(self._notes),
            sum(len(group.claims.table.values) for group in self.groups.values()),
            options,
        )

    @property
    def _dim(self) -> int:
        return len(next(iter(self.groups.values())).claims.table.names)

    def _mixture(self) -> Any:
        names = list(self.groups)
        if self._dim > 1:
            losses = self.groups[names[0]].claims.table.names
            names = [f"{group}: {loss}" for group in names for loss in losses]
        places = np.split(np.eye(len(names)), len(self.groups), axis=1)
        laws = [
            group.law.transform(place, names)
            for group, place in zip(self.groups.values(), places, strict=True)
        ]
        return Mixture(laws, self._sizes / self._sizes.sum())

    def year(
        self, asked: Year, options: Namespace
    ) -> tuple[Year, list[dict[str, Any]], list[dict[str, Counts]] | None]:
        """Return the year that was ``asked`` for, and the claims and counts of its resamples.

        A given count and its variance are shared out in proportion to the groups' claims.
        """
        whole = Counts.of(asked.counts)
        above = threshold(asked)
        groups = self.groups
        drawn_counts = None
        if next(iter(groups.values())).claims.whole_years is None:
            means = self._sizes * np.array([_reaching(g.law, above) for g in groups.values()])
            counts = {
                name: counts_with(share * whole.mean, share * whole.variance)
                for name, share in zip(groups, (means / means.sum()).tolist(), strict=True)
                if share
            }
        else:
            fits = self._count_fits(above, options.count_variance)
            counts = {name: counts_with(fit.mean, fit.variance) for name, fit in fits.items()}
            rng = np.random.default_rng(options.seed)
            each = [resampled(fit, len(groups[name].resamples), rng) for name, fit in fits.items()]
            drawn_counts = [dict(zip(fits, row, strict=True)) for row in zip(*each, strict=True)]
        laws = {name: groups[name].law for name in counts}
        drawn = zip(*(groups[name].resamples for name in counts), strict=True)
        resamples = [dict(zip(counts, row, strict=True)) for row in drawn]
        year = Year(laws, counts, asked.policies, asked.treaties, asked.above)
        return year, resamples, drawn_counts

    def _count_fits(self, above: float | None, variance: float | None) -> dict[str, CountFit]:
        """Return the count of each group that has one, with its share of any given variance."""
        fits = {name: dated_counts(g.claims, above, None) for name, g in self.groups.items()}
        fits = {name: fit for name, fit in fits.items() if fit.mean}
        if variance is None:
            return fits
        dispersion = variance / sum(fit.mean for fit in fits.values())
        return {
            name: dated_counts(self.groups[name].claims, above, dispersion * fit.mean)
            for name, fit in fits.items()
        }


def _yearly_share(claims: Claims) -> float:
    """Return the share of a group's rows that one year has, if the dates give the count."""
    if claims.whole_years is None:
        return 1.0
    share = dated_counts(claims, None, None).mean / claims.sizes().sum()
    return share or 1 / len(claims.whole_years)  # all its rows may be in partial years


def _own_law(claims: Claims) -> Any:
    """Return the law of the rows themselves, for one unit of any exposure."""
    sizes = claims.sizes()
    exposure = claims.terms.exposure
    rows: FloatArray = claims.table.values[sizes > 0]
    if exposure is not None:
        rows = rows / exposure[sizes > 0, None]
    return Discrete(rows, sizes[sizes > 0], claims.table.names)


def _reaching(law: Any, above: float | None) -> float:
    return 1.0 if above is None else float(law.sum().sf(above))


def _ground_up_size(group: Group, rng: np.random.Generator) -> float:
    terms = group.claims.terms
    recorded = float(group.claims.sizes().sum())
    if group.result is None or not terms.has_thresholds:
        return recorded
    if (above := common_threshold(terms)) is not None:
        return recorded / _reaching(group.law, above)
    missed = Recording(group.law, terms).with_missed(_DRAWS, rng).missed
    return recorded * (1 + float(missed.counts().sum()))


def _shared(options: list[Any]) -> Any:
    """Return the options of several fits as one; a value on which they differ reads "given"."""
    if all(isinstance(each, dict) for each in options):
        return {name: _shared([each.get(name) for each in options]) for name in options[0]}
    return options[0] if all(each == options[0] for each in options) else "given"
