"""The numerical methods for a batch of convex followers: their responses, ties and derivatives."""
