"""Find out about g: where its mass is, how its tails fall, where it breaks."""
