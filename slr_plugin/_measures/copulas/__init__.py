"""Copulas, whatever their source, as maps to normal scores, which keep both tails."""
