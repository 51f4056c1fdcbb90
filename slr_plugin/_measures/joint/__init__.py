"""The multivariate normal and t distributions, whole or cut to a rectangle."""
