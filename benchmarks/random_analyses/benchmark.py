"""Check thousands of random analyses, and say how well they cover the features."""

import itertools
import logging
import time
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from benchmarks.random_analyses.comparing import disagreements
from benchmarks.random_analyses.drawing import EXCLUSIVE_PAIRS, draw_analysis, features


def _check(seed):
    """A crash is a disagreement too, and must not stop the other seeds. So is a NaN that NumPy warns of."""
    warnings.simplefilter("error", RuntimeWarning)
    try:
        return disagreements(seed)
    except Exception:
        return [traceback.format_exc()]


def _print_coverage(seeds):
    drawn = [sorted(features(draw_analysis(seed))) for seed in seeds]
    singles = Counter(name for names in drawn for name in names)
    pairs = Counter(pair for names in drawn for pair in itertools.combinations(names, 2))
    for name, count in singles.most_common():
        print(f"{count:6}  {name}")
    possible = [
        pair for pair in itertools.combinations(sorted(singles), 2) if set(pair) not in EXCLUSIVE_PAIRS
    ]
    print(
        f"{sum(pair in pairs for pair in possible)} of {len(possible)} pairs of features were drawn. The rarest:"
    )
    for pair in sorted(possible, key=lambda pair: pairs[pair])[:5]:
        print(f"{pairs[pair]:6}  {' with '.join(pair)}")


def random_analyses(count=2000, first_seed=0, workers=2):
    seeds = range(first_seed, first_seed + count)
    agreeing = 0
    start = time.perf_counter()
    with ProcessPoolExecutor(workers, initializer=logging.disable) as pool:
        for seed, found in zip(seeds, pool.map(_check, seeds)):
            if found:
                print(f"seed {seed} disagrees in {len(found)} places, first in {found[0]}", flush=True)
            else:
                agreeing += 1
    seconds = time.perf_counter() - start
    print(f"{agreeing} of {count} random analyses agree, in {seconds:.0f} s with {workers} workers")
    _print_coverage(seeds)
