"""Compare the product with its rivals on the given data. Takes the arguments of `cclp evaluate`."""

import sys

from cclp_spark.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
