"""The `Data` that `CubScaledLattice` returns."""

import copy
import pickle
from typing import Any

from qmcpy.util import data

_PRINTED = (
    "solution comb_bound_low comb_bound_high comb_bound_diff comb_flags status n_total n "
    "time_integrate"
)
_OBJECTS = ("stopping_crit", "integrand", "true_measure", "discrete_distrib")
# The fields that qmcpy's criteria have and this one lacks, under the reason.
_MISSING = {
    "does not keep its points, so that memory stays bounded; record them in g, or "
    "sample with data.integrand(n)": "xfull yfull ycvfull",
    "uses several rules and probes, not one range of the sampler's points; see n_total and n": (
        "n_min n_max m n_rep n_mu"
    ),
    "takes its error from random shifts and the tails; see comb_bound_low, comb_bound_high, "
    "indv_bound_low and indv_bound_high": (
        "cone_violation c_stilde_low c_stilde_up ci_half_width muhats sigmahat sighat sighat0 "
        "solution0 tau bound_low bound_high bound_diff bound_half_width rmse_estimate rmse_tol"
    ),
    "integrates one level only": (
        "levels n_level mean_level mean_level_reps var_level sum_level cost_level cost_per_sample "
        "diff_n_level eval_level level_diffs level_integrands level_n_increments level_rep_sums "
        "var_cost_ratio_level bias_estimate alpha gamma"
    ),
}


class Data(data.Data):
    """Pickled as qmcpy's own class. It explains missing fields, and can be saved with a lambda."""

    def __init__(self, criterion: Any, resume: Any) -> None:
        """With the fields that qmcpy's criteria fill in whatever the result."""
        super().__init__(_PRINTED.split())
        self.stopping_crit, self.integrand = criterion, criterion.integrand
        self.true_measure = criterion.true_measure
        self.discrete_distrib = criterion.true_measure.discrete_distrib
        self.resumed, self.n_resume_from = resume is not None, int(getattr(resume, "n_total", 0))
        self.time_integrate_previous = float(getattr(resume, "time_integrate_total", 0))

    def set_time(self, seconds: float) -> float:
        """Note how long this run has taken. Returns that with the runs before it."""
        self.time_integrate = self.time_integrate_resume = seconds
        self.time_integrate_total = self.elapsed_time = self.time_integrate_previous + seconds
        return self.elapsed_time

    def __getattr__(self, name: str) -> Any:
        for reason, names in _MISSING.items():
            if name in names.split():
                raise AttributeError(f"data has no {name}, since CubScaledLattice {reason}.")
        raise AttributeError(f"'Data' object has no attribute {name!r}", name=name, obj=self)

    def __reduce__(self) -> tuple[Any, ...]:
        return data.Data, ([],), vars(self)

    def save(self, path: Any, compress: bool = False, overwrite: bool = False) -> str:
        """As in qmcpy, but an object that cannot be pickled is saved as its printed form.

        Resuming needs none of these objects.
        """
        saved = copy.copy(self)
        for name in _OBJECTS:
            try:
                pickle.dumps(getattr(self, name))
            except (pickle.PicklingError, AttributeError, TypeError):
                setattr(saved, name, repr(getattr(self, name)))
        return str(saved.save(path, compress=compress, overwrite=overwrite))
