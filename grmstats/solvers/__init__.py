"""Estimators for a given lam or a given set of terms."""
