"""Sharp likelihoods of discrete variables, whose steps leave no slope to climb."""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._evaluation.model import LogModel
from ..._measures.discrete.atoms import likeliest
from ..._measures.discrete.cases import Cases
from ..._measures.measure import Measure, discrete_marginal
from ..request import Request
from .peaked import climbed
from .pilot import LogPilot

# Each case is a cell with a pilot and a climb of its own, which take about so many evaluations.
_MOST_CASES, _CASE_COST = 2048, 200
# So few are kept apart whatever the likelihood.
_FEW = 16
# The shares of the prior that are left out, in turn, until the posterior is clear of the cut.
_LEFT_OUT = (1e-30, 1e-100, 1e-280)
# In logs, short of overflow.
_HEADROOM = 700.0


def folded(request: Request, model: LogModel | None = None) -> Request:
    """Values of discrete variables beside continuous ones become the cells of a mixture.

    An endless support is cut to the values that count, if the model is given and is sharp.
    """
    measure = request.measure
    if not isinstance(measure, Measure) or len(measure.atoms) in (0, measure.dimension):
        return request
    room = request.settings.evaluation_limit // 4
    most = min(_MOST_CASES, room / _CASE_COST)
    if (cases := Cases.all(measure)).count <= min(most, _FEW):
        return Request(cases.folded(), request.settings)
    if model is None or LogPilot(request, model, room).is_broad.all():
        return request
    for share in _LEFT_OUT:
        if (cases := Cases.leaving(measure, share)).count > most:
            break
        whole = cases.folded()
        counts = _counting(Request(whole, request.settings), whole, model, room)
        if counts.any() and not (counts & cases.is_at_cut()).any():
            kept = [case for case, counted in zip(whole.cases, counts, strict=True) if counted]
            return Request(replace(whole, cases=kept), request.settings)
    return request


def _counting(request: Request, whole: Measure, model: LogModel, room: int) -> np.ndarray:
    """For each case, whether it has a peak that is not negligible."""
    pilot = LogPilot(request, model, room)
    outputs = range(len(pilot.is_broad))
    cells = {id(hill.cell) for k in outputs for hill in climbed(request, model, pilot, k, room)}
    return np.array([any(id(cell) in cells for cell in case.normal_cells) for case in whole.cases])


def on_the_mode(
    request: Request, model: LogModel, output: int, y: Floats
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
