"""A fixed rule in logarithms where there is no mode to climb to, as on discrete variables."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from ..._arrays import Floats, Indices, Values
from ..._evaluation.model import LogModel
from .. import outcome
from ..likelihood.units import Units
from ..outcome import Outcome
from ..request import Request
from .modes import BLOCK, slices
from .plan import fixed_rule
from .rule import Block, FixedRule
from .sums import FixedSums


def uncentred(requests: Sequence[Request], elements: Indices, model: LogModel) -> Outcome:
    """The outcome has a row for each problem, which is that element of the model's `args`."""
    parts, rules, n = [], [], requests[0].settings.n or 0
    for _, group in groupby(range(len(requests)), lambda k: id(requests[k].measure)):
        rows = list(group)
        rules.append(rule := fixed_rule(requests[rows[0]], n))
        step = max(BLOCK // (rule.n * requests[0].dimension), 1)
        parts += [_in_logs(rule, elements[rows][k], model) for k in slices(len(rows), step)]
    value, error = (np.concatenate(each) for each in zip(*parts, strict=True))
    is_blank = (value[:, 0].real == -np.inf).any()
    return Outcome(
        value, error, np.zeros_like(error), "not_converged" if is_blank else "fixed",
        outcome.all_minus_inf(model.name) if is_blank else f"One fixed rule of {rule.n} nodes.",
        rule.method, lambda: [x for each in rules for x in each.outline()],
    )  # fmt: skip


def _in_logs(rule: FixedRule, elements: Indices, model: LogModel) -> tuple[Values, Floats]:
    """One pass finds the logarithms, and a second sums them in units of their largest."""
    count, logs = len(elements), []

    def tiled(block: Block) -> tuple[Floats, Indices]:
        return np.tile(block.x, count), elements.repeat(len(block))

    for x, owners in map(tiled, rule.blocks()):
        values = model.log_values(x, False, owners)
        model.check(x, values, owners)
        logs.append(values.reshape(count, -1, values.shape[1]))
    offset = np.nan_to_num(np.max([each.real.max(axis=1) for each in logs], axis=0), neginf=0)
    sums = FixedSums([rule], count, True)
    for block, values in zip(rule.blocks(), logs, strict=True):
        x, owners = tiled(block)
        terms = np.exp(values - offset[:, None]).reshape(len(owners), -1)
        if model.g is not None:
            live = terms[:, 0] > 0
            g = model.g_values(x[:, live], False, owners[live])
            if (is_bad := ~np.isfinite(g).all(axis=1)).any():
                node = np.flatnonzero(live)[is_bad.argmax()]
                raise model.not_finite(x[:, node], int(owners[node]))
            terms = terms.repeat(1 + g.shape[1], axis=1).astype(g.dtype)
            terms[live, 1:] *= g
        sums.add(slice(0, count), block, terms)
    centre = np.zeros((count, sums.estimate.shape[1] - offset.shape[1]))
    return Units(offset, centre).read(sums.estimate, sums.error(None))
