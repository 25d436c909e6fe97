"""The stepwise search, which chooses terms and factors under one criterion."""

from .ranking import Tested, best_candidates
from .search import Outcome, controlled, search, search_from

__all__ = ["Outcome", "Tested", "best_candidates", "controlled", "search", "search_from"]
