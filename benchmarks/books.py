"""Random compositions of laws, against a sampler in NumPy and against twins built another way."""

import os
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks._tools import print_table
from gammaconv import AccuracyWarning, risk
from gammaconv._support.alerts import collected
from tests import books

_BOOKS, _DRAWS = 2000, 4000


def judge(seed: int) -> tuple[float, bool, list[str]]:
    """Return the seconds of a book's figures, whether they warned, and its unwarned faults."""
    with collected(AccuracyWarning) as warnings:
        book, rng = books.seeded_book(seed)
        start = time.process_time()
        quantiles = book.law.ppf(books.LEVELS)
        book.law.sf(quantiles)
        risk.stop_loss(book.law, quantiles)
        seconds = time.process_time() - start
        faults = books.faults(book, rng, _DRAWS)
    return seconds, bool(warnings), [] if warnings else faults


def run() -> None:
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        seconds, warned, faults = zip(*pool.map(judge, range(_BOOKS), chunksize=10), strict=True)
    for seed, found in enumerate(faults):
        if found:
            print(f"book {seed}: {found[0]}")
    row = {
        "books": _BOOKS,
        "wrong": sum(map(bool, faults)),
        "share that warn": float(np.mean(warned)),
        "median seconds": float(np.median(seconds)),
        "99% within": float(np.quantile(seconds, 0.99)),
        "slowest": max(seconds),
    }
    print_table("Random books", [row])
