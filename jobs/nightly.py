"""The whole night's run. Takes the arguments of `cclp run`."""

import sys

from cclp_spark.cli import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
