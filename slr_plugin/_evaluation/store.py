"""`store=`: a file that keeps every run of g, and serves the points that it already has."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Floats, Values
from .calling import Call, agree
from .store_file import StoreFile, Writer, keys_of

# Hears how many points have just been evaluated.
Listener = Callable[[int], None] | None
# Evaluates each chunk of nodes, and returns the values in the same order.
Mapper = Callable[[Call, list[Floats], Listener], list[Values]]

# A model in single precision does not feel this relative step, and rounds by about the second.
_NUDGE, _SINGLE = 1e-10, 1e-5


class Store:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.file = StoreFile(path)
        self._recognised: set[str] = set()
        # Whether the last round had to call g.
        self.has_run = False

    def writer(self, name: str) -> Writer:
        return Writer(self.file, name)

    def serve(
        self, run: Mapper, call: Call, chunks: list[Floats], listener: Listener
    ) -> list[Values]:
        """Look the points up, and `run` the rest."""
        if chunks:
            self.recognise(call, chunks[0])
        found = [self.file.read(call.name, keys_of(call.form.batch(x))) for x in chunks]
        gaps = [[k for k, value in enumerate(values) if value is None] for values in found]
        missing = [x[:, gap] for x, gap in zip(chunks, gaps, strict=True) if gap]
        if listener is not None:
            listener(sum(map(len, found)) - sum(map(len, gaps)))
        writer, self.has_run = self.writer(call.name), bool(missing)
        results = run(replace(call, sink=writer), missing, listener)
        incomplete = [(values, gap) for values, gap in zip(found, gaps, strict=True) if gap]
        for x, new, (values, gap) in zip(missing, results, incomplete, strict=True):
            if writer.has_travelled:
                # A worker on another machine cannot reach the file.
                is_finite = np.isfinite(new).reshape(len(new), -1).all(axis=1)
                writer(call.form.batch(x[:, is_finite]), new[is_finite])
            for k, value in zip(gap, new, strict=True):
                values[k] = value
        # Points that all overflowed have shown no shape.
        return [np.array(np.broadcast_arrays(*values)) for values in found]

    def recognise(self, call: Call, x: Floats, is_new: bool = False) -> None:
        """Refuse the runs of another model. One stored point is run again to tell."""
        if call.name in self._recognised:
            return
        template = call.form.batch(x[:, :1])
        if not is_new and (witness := self.file.witness(call.name)) is not None:
            point, arguments, value = witness
            if (stored := len(point)) != template[0].size:
                raise self._refusal(f"points in {stored} variables, not {template[0].size}")
            if len(arguments) != sum(isinstance(arg, np.ndarray) for arg in template[1:]):
                raise self._refusal(f"runs of {call.name} with other args")
            now = _run_again(call, template, point, arguments)
            if not agree(now, value):
                nudged = _run_again(call, template, point * (1 + _NUDGE), arguments)
                is_single = np.array_equal(now, nudged)
                if not (is_single and agree(now, value, _SINGLE * np.abs(value).max())):
                    raise self._refusal(
                        f"the runs of another model: at x = {point} it has {value}, but "
                        f"{call.name} now returns {now}"
                    )
        self._recognised.add(call.name)

    def _refusal(self, what: str) -> "OtherModel":
        return OtherModel(
            f"store={self.file.path!r} holds {what}. Pass another path, or delete that file. A "
            "model that draws random numbers must seed them from x to be stored."
        )


class OtherModel(ValueError):
    pass


def _run_again(call: Call, template: tuple[Any, ...], point: Floats, stored: list[Any]) -> Values:
    """g at a stored point, with arguments of the same kinds as in a batch of one."""
    entries = iter(stored)
    batch = [point.reshape(template[0].shape).copy()]
    for arg in template[1:]:
        if isinstance(arg, np.ndarray):
            entry = next(entries)
            arg = np.array([complex(entry) if arg.dtype.kind == "c" else entry])
        batch.append(arg)
    with np.errstate(all="ignore"):
        if call.vectorized:
            return call.on_batch(*batch)[0]
        return call.numbers(
            call.function(*(each[0] if isinstance(each, np.ndarray) else each for each in batch))
        )
