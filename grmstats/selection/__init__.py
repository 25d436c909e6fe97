"""Paths of lambdas, and the rules that choose on them."""
