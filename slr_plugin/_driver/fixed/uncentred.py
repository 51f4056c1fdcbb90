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
from .modes import BLOCK
from .plan import fixed_rule
from .rule import FixedRule, slices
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
    count, sums, tiles = len(elements), FixedSums(rule, len(elements), True), []
    for block in rule.blocks():
        x, owners = np.tile(block.x, count), elements.repeat(len(block))
        model.check(x, logs := model.log_values(x, False, owners), owners)
        tiles.append(logs.reshape(count, len(block), -1))
    offset = np.nan_to_num(np.max([logs.real.max(axis=1) for logs in tiles], axis=0), neginf=0)
    for block, logs in zip(rule.blocks(), tiles, strict=True):
        x, owners = np.tile(block.x, count), elements.repeat(len(block))
        scaled = (logs - offset[:, None]).reshape(len(owners), -1)
        terms = model.terms(x, scaled, np.zeros(1), False, owners)
        if (is_bad := ~np.isfinite(terms).all(axis=1)).any():
            raise model.not_finite(x[:, is_bad.argmax()], int(owners[is_bad.argmax()]))
        sums.add(slice(None), block, terms)
    centre = np.zeros((count, sums.estimate.shape[1] - offset.shape[1]))
    return Units(offset, centre).read(sums.estimate, sums.error())
