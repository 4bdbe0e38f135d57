"""Link prediction on Spark."""
