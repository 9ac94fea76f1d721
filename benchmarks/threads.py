"""Time cold solves of the paper's relaxations on one thread and on several, building and polishing included.

    python benchmarks/threads.py

The two alternate, so that a change in the machine's load meets both. "ceiling" is what as many threads gain on
matrix products that share nothing, at the same moments: virtual cores often share one physical core.
"""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from outside import print_heading, print_row
from threadpoolctl import threadpool_limits

import momentgrid as mg


def ceiling(threads: int) -> float:
    def work(_: int) -> None:
        matrix = np.ones((300, 300))
        for _ in range(40):
            matrix @ matrix

    seconds = []
    with ThreadPoolExecutor(threads) as pool, threadpool_limits(1):
        for count in (1, threads):
            began = time.perf_counter()
            list(pool.map(work, range(count)))
            seconds.append(time.perf_counter() - began)
    return threads * seconds[0] / seconds[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problems", nargs="*", default=["broyden", "bvp5", "bvp1"], help="gallery names or files")
    parser.add_argument("--n", type=int, default=1000)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=15)
    arguments = parser.parse_args()

    print_heading(
        "problem", "1 thread", f"{arguments.threads} threads", "ratio of the fastest", "median ratio", "ceiling"
    )
    for name in arguments.problems:
        problem, options = mg.load(name), {"n": arguments.n, "paper": True, "method": "single"}
        runs = []
        for _ in range(arguments.repeats):
            seconds = [mg.solve(problem, threads=threads, **options).seconds for threads in (1, arguments.threads)]
            runs.append([*seconds, ceiling(arguments.threads)])
        one, several, ceilings = np.transpose(runs)
        ratios = one.min() / several.min(), np.median(one / several), np.median(ceilings)
        print_row(name, f"{one.min():.3f} s", f"{several.min():.3f} s", *(f"{ratio:.2f}" for ratio in ratios))


if __name__ == "__main__":
    main()
