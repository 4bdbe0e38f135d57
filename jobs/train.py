"""Train the ranker and stop, reusing the stages of graph.py when given the same arguments."""

import sys

from cclp_spark.cli import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]], until="training"))
