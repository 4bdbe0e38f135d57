"""Build the graph, its structure and co-clusters, and stop. Takes the arguments of `cclp run`."""

import sys

from cclp_spark.cli import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]], until="graph"))
