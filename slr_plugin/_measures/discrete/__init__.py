"""Discrete variables: their laws, their step-function coordinates, and the cases they make."""
