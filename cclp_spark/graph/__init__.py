"""The graph, its snapshots, structure and co-clusters, and the store that holds them."""
