"""The ground floor: the numeric problem, tasks and outcomes, the budget, and when a row counts as holding."""

import lazy_loader

# The words that every room uses. Lazily, since reading a network needs the array types but not CasADi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
