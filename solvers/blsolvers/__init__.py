"""The numerical half of blmodels. Private: it knows neither Pyomo nor files."""
