"""One variable: its density, its smooth pieces, and their maps to the real line."""
