"""Read the distributions of other libraries. `reading` picks the module for each."""
