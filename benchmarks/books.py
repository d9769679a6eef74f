"""Random compositions of laws, against a sampler in NumPy and against twins built another way."""

import os
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from benchmarks._tools import print_table
from gammaconv import AccuracyWarning, risk
from gammaconv._support.alerts import collected
from tests import books

_BOOKS, _DRAWS = 2000, 4000


class Verdict(NamedTuple):
    """The seconds of a book's quantiles, sf and stop-losses, its warnings, and unwarned faults."""

    seconds: float
    warns: bool
    warns_beside_twin: bool
    faults: list[str]


def judge(seed: int) -> Verdict:
    """Judge one book."""
    with collected(AccuracyWarning) as warnings:
        book, rng = books.seeded_book(seed)
        start = time.process_time()
        quantiles = book.law.ppf(books.LEVELS)
        book.law.sf(quantiles)
        risk.stop_loss(book.law, quantiles)
        seconds = time.process_time() - start
        beside_draws = books.faults_beside_draws(book, rng, _DRAWS)
    with collected(AccuracyWarning) as later:
        beside_twin = books.faults_beside_twin(book)
    faults = ([] if warnings else beside_draws) + ([] if later else beside_twin)
    return Verdict(seconds, bool(warnings), bool(later), faults)


def run() -> None:
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        verdicts = list(pool.map(judge, range(_BOOKS), chunksize=10))
    for seed, verdict in enumerate(verdicts):
        if verdict.faults:
            print(f"book {seed}: {verdict.faults[0]}")
    seconds = [verdict.seconds for verdict in verdicts]
    row = {
        "books": _BOOKS,
        "wrong": sum(bool(verdict.faults) for verdict in verdicts),
        "warn": sum(verdict.warns for verdict in verdicts),
        "warn far out, or in the twin": sum(verdict.warns_beside_twin for verdict in verdicts),
        "median seconds": float(np.median(seconds)),
        "99% within": float(np.quantile(seconds, 0.99)),
        "slowest": max(seconds),
    }
    print_table("Random books", [row])
