"""Standard errors, the bootstrap, hypotheses and caveats."""
