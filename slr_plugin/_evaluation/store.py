"""`store=`: a file that keeps every run of g, and serves the points that it already has."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Floats, Values
from .calling import Call, agree
from .form import Form
from .store_file import StoreFile, keys_of

# Hears how many points have just been evaluated.
Listener = Callable[[int], Any] | None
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
        write, self.has_run = partial(self.file.write, call.name), bool(missing)
        results = run(call._replace(sink=write), missing, listener)
        incomplete = [(values, gap) for values, gap in zip(found, gaps, strict=True) if gap]
        for x, new, (values, gap) in zip(missing, results, incomplete, strict=True):
            if self.file.has_travelled:
                # A worker on another machine cannot reach the file.
                is_finite = np.isfinite(new).reshape(len(new), -1).all(axis=1)
                write(call.form.batch(x[:, is_finite]), new[is_finite])
            for k, value in zip(gap, new, strict=True):
                values[k] = value
        # Points that all overflowed have shown no shape.
        return [np.array(np.broadcast_arrays(*values)) for values in found]

    def while_on_trial(self, call: Call) -> Call:
        """Before it is known how to call g, its runs are kept only if none could be another's."""
        if self.file.witness(call.name) is not None:
            return call
        self._recognised.add(call.name)
        return call._replace(sink=partial(self.file.write, call.name))

    def recognise(self, call: Call, x: Floats) -> None:
        """Refuse the runs of another model. One stored point is run again to tell."""
        if call.name not in self._recognised:
            witness = self.file.witness(call.name)
            if fault := witness and _difference(call, call.form.batch(x[:, :1]), *witness):
                raise ValueError(
                    f"store={self.file.path!r} holds {fault}. Pass another path, or delete that "
                    "file. A model that draws random numbers must seed them from x to be stored."
                )
        self._recognised.add(call.name)


def _difference(
    call: Call, template: tuple[Any, ...], point: Floats, stored: list[Any], value: Values
) -> str | None:
    """How a stored run differs from those of `call`, whose arguments are like the template."""
    arrays = [k for k, arg in enumerate(template[1:]) if isinstance(arg, np.ndarray)]
    if len(point) != template[0].size:
        return f"points in {len(point)} variables, not {template[0].size}"
    if len(stored) != len(arrays):
        return f"runs of {call.name} with other args"
    args = list(template[1:])
    for k, entry in zip(arrays, stored, strict=True):
        args[k] = np.array(complex(entry) if args[k].dtype.kind == "c" else entry)
    call = call._replace(probing=False, form=Form(call.form.matrix_shape, tuple(args)))
    if agree(now := call(point[:, None])[0], value):
        return None
    is_single = np.array_equal(now, call(point[:, None] * (1 + _NUDGE))[0])
    if is_single and agree(now, value, _SINGLE * np.abs(value).max()):
        return None
    return (
        f"the runs of another model: at x = {point} it has {value}, but {call.name} now returns "
        f"{now}"
    )
