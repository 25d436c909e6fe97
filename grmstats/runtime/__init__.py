"""Options, threads, clusters, progress and budgets."""
