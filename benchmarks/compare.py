"""Compare two installs of varsel on a few dozen varied problems, as a check of a refactoring.

Run it with the other install's Python as the argument, or with none to compare this install with
itself. Each side records its results and times in a process of its own, and they take turns.
"""

import os
import pickle
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import varsel
from benchmarks.simulate import homoscedastic, large_p, small_p
from benchmarks.tools import TOY, capped

ROUNDS = capped(3, 1)


def problems() -> Iterator[tuple[Any, np.ndarray, dict[str, Any]]]:
    rng = np.random.default_rng(0)
    for (truth, n), search, variance in product(
        [(small_p(1.0), 60), (large_p(0.5), 100), (large_p(1.0, capped(4000, 100)), 400)],
        ["beam", "forward", "forward-backward"],
        ["any", "within-mean"],
    ):
        yield *truth.draw(n, rng), {"search": search, "variance": variance}
    yield *homoscedastic(2.0).draw(100, rng), {"variance": "constant"}
    for p in (40, capped(3000, 100)):
        truth = large_p(0.5, p)
        X, y = truth.draw(200, rng)
        yield X, rng.standard_normal(200), {}
        yield X, truth.response(X, rng.standard_t(3, 200)), {}
        yield X, y, {"noise": 4.0, "keep": [0], "keep_variance": [1]}
        yield X, y, {"sample_weight": rng.integers(0, 3, 200), "max_size": 25}
        yield X, y, {"groups": [[2, 3], [5, 6, 7]], "model_prior": varsel.Bernoulli(0.01, 0.01)}
        yield X, y, {"prior": varsel.Prior(beta_cov=1.0, alpha_cov=0.5)}
        yield np.where(rng.random(X.shape) < 0.01, np.nan, X), y, {"missing": "mean"}
        yield (3 * X).astype(np.int8), y, {}
        yield sparse.csc_array(X * (X > 0.5)), y, {}
        site = rng.choice(list("abcde"), 200)
        yield pd.DataFrame(X).add_prefix("c").assign(site=site), y + 3 * (site == "b"), {}


def record() -> tuple[float, list[dict[str, Any]]]:
    """The seconds that all the searches took, and what each returned."""
    warnings.simplefilter("ignore")
    seconds, results = 0.0, []
    for X, y, options in islice(problems(), 0, None, 3 if TOY else 1):
        start = time.perf_counter()
        found = varsel.select(X, y, **options)
        seconds += time.perf_counter() - start
        results.append(
            {
                "supports": (found.mean_names, found.variance_names),
                "score": found.score,
                "inclusion": np.array([found.mean_inclusion, found.variance_inclusion]),
                "prediction": np.array([found.predict(X), found.predict_std(X)]),
            }
        )
    return seconds, results


def _run(python: str, environment: Any) -> tuple[float, list[dict[str, Any]]]:
    command = [python, "-m", "benchmarks.compare", "--record"]
    root = Path(__file__).parents[1]
    return pickle.loads(subprocess.check_output(command, cwd=root, env=environment))


def main(argument: str = sys.executable) -> None:
    if argument == "--record":
        sys.stdout.buffer.write(pickle.dumps(record()))
        return
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    runs = [(_run(sys.executable, os.environ), _run(argument, clean)) for _ in range(ROUNDS)]
    pairs = list(zip(runs[0][0][1], runs[0][1][1], strict=True))
    same = sum(ours["supports"] == theirs["supports"] for ours, theirs in pairs)
    print(f"The same selection in {same} of {len(pairs)} problems")
    for key in ("score", "inclusion", "prediction"):
        gap = max(np.max(abs(ours[key] - theirs[key])) for ours, theirs in pairs)
        print(f"Largest difference in {key}: {gap:.1e}")
    ours, theirs = (min(run[side][0] for run in runs) for side in (0, 1))
    print(f"Time: {ours / theirs:.2f} times the other's")


if __name__ == "__main__":
    main(*sys.argv[1:])
