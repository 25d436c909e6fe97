"""What is fitted: checked arrays, terms, candidates and each node's coefficients."""
