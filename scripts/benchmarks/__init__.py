"""The product beside its peers, on the same cores. `scripts/benchmark` runs this package."""
