"""The HTML report, and the plots of a result and of a model."""
