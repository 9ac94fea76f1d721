"""Time cold solves of the paper's relaxations on one thread and on several, building and polishing included.

    python benchmarks/threads.py

The two alternate, so that a change in the machine's load meets both.
"""

import argparse

import numpy as np
from outside import print_heading, print_row

import momentgrid as mg


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problems", nargs="*", default=["broyden", "bvp5", "bvp1"], help="gallery names or files")
    parser.add_argument("--n", type=int, default=1000)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=15)
    arguments = parser.parse_args()

    print_heading("problem", "1 thread", f"{arguments.threads} threads", "ratio of the fastest", "median ratio")
    for name in arguments.problems:
        problem, options = mg.load(name), {"n": arguments.n, "paper": True, "method": "single"}
        pairs = [
            [mg.solve(problem, threads=threads, **options).seconds for threads in (1, arguments.threads)]
            for _ in range(arguments.repeats)
        ]
        one, several = np.transpose(pairs)
        ratios = one.min() / several.min(), np.median(one / several)
        print_row(name, f"{one.min():.3f} s", f"{several.min():.3f} s", *(f"{ratio:.2f}" for ratio in ratios))


if __name__ == "__main__":
    main()
