"""Score given pairs with a finished run. Takes the arguments of `cclp score`."""

import sys

from cclp_spark.cli import main

if __name__ == "__main__":
    sys.exit(main(["score", *sys.argv[1:]]))
