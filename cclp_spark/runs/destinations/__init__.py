"""Where the published run's lists are copied to: catalog tables, PostgreSQL and Redis."""
