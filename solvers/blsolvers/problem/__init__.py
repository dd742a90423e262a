"""The numeric problem and its structure, tasks and outcomes, the budget, and the tolerances."""

import lazy_loader

# The names that every package uses. Lazily, since reading a network needs the array types but not CasADi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
