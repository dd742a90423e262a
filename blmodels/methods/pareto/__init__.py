"""The trade-off between several leader objectives."""
