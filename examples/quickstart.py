"""A first look: expectations and an integral, each beside its exact value."""

import numpy as np
from scipy import stats

import slr_plugin as slr

print("E cos X for a normal X")
print(" ", slr.expect(stats.norm(), np.cos), " exact:", np.exp(-0.5))

print("E X² for Student's t with 3 degrees of freedom")
print(" ", slr.expect(stats.t(3), np.square), " exact: 3")

print("E[X | X > 8] for a normal X")
exact = stats.norm.pdf(8) / stats.norm.sf(8)
print(" ", slr.expect(stats.norm(), lb=8, conditional=True), " exact:", exact)

print("The integral of exp(-|x|²) over R³")
value = slr.integrate(lambda x: np.exp(-(x * x).sum(axis=-1)), 3, rtol=1e-10)
print(" ", value, " exact:", np.pi**1.5)

print("E exp(X + Y) for correlated normals, in full;  exact:", np.exp(1.5))
dist = stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]])
print(slr.expect(dist, lambda x: np.exp(x[:, 0] + x[:, 1]), rtol=1e-10, full_output=True))
