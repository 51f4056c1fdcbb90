"""The adaptive rule in one variable, for one integral or many."""
