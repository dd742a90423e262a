"""The followers: one `LowerLevel` for each kind, their engines, their optimal sets and the rules for ties."""
