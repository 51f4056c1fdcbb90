"""Integration along many lines, with the breaks of g located."""
