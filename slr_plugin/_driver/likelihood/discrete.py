"""Sharp likelihoods of discrete variables, whose steps leave no slope to climb."""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._evaluation.model import Model
from ..._measures.discrete.atoms import likeliest
from ..._measures.discrete.cases import Cases, Folded
from ..._measures.measure import Measure, discrete_marginal
from ..request import Request

# Each case is a cell with a mode of its own, and the search for modes takes only so many.
_MOST_CASES = 16
# In logs, short of overflow.
_HEADROOM = 700.0


def folded(request: Request) -> Request:
    """A few values beside continuous variables become the cells of a mixture."""
    measure = request.measure
    if not isinstance(measure, Measure) or not measure.is_discrete:
        return request
    cases = Cases.all(measure)
    if cases.is_all_discrete or cases.count > _MOST_CASES:
        return request
    return Request(Folded.of(cases), request.settings)


def on_the_mode(
    request: Request, model: Model, output: int, y: Floats
) -> tuple[Request, Floats, float]:
    """Climb from y by one discrete variable at a time.

    Returns the log of the integrand there, the log of its probability, and before these the
    request with its measure divided by that probability.
    """
    measure = request.measure
    assert isinstance(measure, Measure)
    coordinates = measure.normal_cells[0].coordinates
    z = np.array([each(y[[j]])[0] for j, each in enumerate(coordinates)])

    def heights(z: Floats) -> Floats:
        logs = model.log_values(measure.place(z), True, 0, np.array([[output]]))[:, 0].real
        return np.where(logs < np.inf, logs, -np.inf)

    modes = {j: atoms.last_at_most(float(z[j, 0])) for j, atoms in measure.atoms.items()}
    for j, atoms in measure.atoms.items():

        def along(k: Floats, j: int = j) -> Floats:
            logs, line = measure.atoms[j].logpmf(k), z.repeat(len(k), axis=1)
            line[j], is_possible = measure.atoms[j].at(k), logs > -np.inf
            logs[is_possible] += heights(line[:, is_possible])
            return logs

        modes[j] = likeliest(along, atoms.first, atoms.last, modes[j])
        z[j] = atoms.at(np.array([modes[j]]))
    log_prior = sum(
        float(atoms.logpmf(np.array([modes[j]]))[0]) + measure.marginals[j][0].log_weight
        for j, atoms in measure.atoms.items()
    )
    marginals, (j, atoms) = list(measure.marginals), next(iter(measure.atoms.items()))
    if measure.dimension == 1:
        # A series is finest at the mode that it is told. Far likelier values would overflow.
        logpmf, top = atoms.logpmf, log_prior - marginals[0][0].log_weight + _HEADROOM
        whole = atoms.whole or atoms
        atoms = replace(
            atoms, logpmf=lambda k: logpmf(k).clip(None, top), mode=modes[0], whole=whole
        )
    else:
        log_prior = max(log_prior, -_HEADROOM)
    marginals[j] = discrete_marginal(atoms, marginals[j][0].log_weight - log_prior)
    divided = Request(replace(measure, marginals=marginals), request.settings)
    return divided, np.nan_to_num(heights(z), neginf=0), log_prior
