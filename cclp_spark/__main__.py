import sys

from cclp_spark.cli import main

sys.exit(main())
