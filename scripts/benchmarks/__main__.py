"""Run the product beside its peers, check that their answers agree, and print the ratios."""

from __future__ import annotations

import argparse
import logging
import os
import sys
import tempfile
from pathlib import Path

from benchmarks import adamic_adar, coviews, programs, scale_out, sql_rival, whole_jobs
from benchmarks.bench import Bench, Disagreement
from cclp_spark.common.machine import GIB, cores, memory_bytes

BENCHMARKS = {
    "coviews": coviews.run,
    "adamic-adar": adamic_adar.run,
    "programs": programs.run,
    "sql": sql_rival.run,
    "netflix": whole_jobs.netflix,
    "long-tail": whole_jobs.long_tail,
    "hubs": whole_jobs.hubs,
    "cores": whole_jobs.two_cores,
    "scale-out": scale_out.run,
    "large-catalogue": scale_out.large_catalogue,
    "demo": whole_jobs.demo,
}


def main() -> int:
    args = _arguments()
    logging.getLogger("cclp_spark").addHandler(logging.NullHandler())
    print(f"{cores()} cores, {memory_bytes() / GIB:.0f} GiB, load {os.getloadavg()[0]:.1f}, scale {args.scale:g}")
    agreed = True
    with tempfile.TemporaryDirectory(prefix="cclp-benchmark-") as scratch:
        keep = (args.keep or Path(scratch)).absolute()
        bench = Bench(Path(scratch), keep, args.scale, args.repeats, args.movielens, args.cora)
        for name in args.names or BENCHMARKS:
            print(f"\n{name}", flush=True)
            try:
                BENCHMARKS[name](bench)
            except Disagreement as error:
                print(f"  THE ANSWERS DIFFER: {error}")
                agreed = False
    return 0 if agreed else 1


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)} (default: all)")
    parser.add_argument("--scale", type=float, default=1, help="the share of the full data size; targets hold for 1")
    parser.add_argument("--repeats", type=int, default=3, help="timings of quick work, of which the median counts")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep generated data here, and reuse it")
    parser.add_argument("--movielens", type=Path, metavar="FILE", help="MovieLens 1M's ratings (default: generated)")
    parser.add_argument("--cora", type=Path, metavar="DIR", help="Cora's folder (default: $CCLP_DATA/cora)")
    if "CCLP_DATA" in os.environ:
        parser.set_defaults(cora=Path(os.environ["CCLP_DATA"], "cora"))
    args = parser.parse_args()
    if unknown := set(args.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {unknown.pop()}; choose from {', '.join(BENCHMARKS)}")
    if args.scale <= 0 or args.repeats < 1:
        parser.error("--scale and --repeats must be above 0")
    return args


if __name__ == "__main__":
    sys.exit(main())
