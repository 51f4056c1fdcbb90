"""One progress bar for a whole call, however many elements and integrals it takes."""

from collections.abc import Iterator
from contextlib import contextmanager

from .._arrays import Floats, Values
from .._driver.settings import Settings
from .elementwise import Run


@contextmanager
def progress_bar(run: Run, settings: Settings) -> Iterator[None]:
    """Count the evaluations and show the error, and end on those of the result."""
    if not settings.progress:
        yield
        return
    from tqdm import tqdm

    # The evidence has no part in the tolerance.
    first = int(run.likelihood is not None)

    def show(estimate: Values, error: Floats) -> None:
        # An integral that is only the evidence has no other column.
        shown = error[..., min(first, error.shape[-1] - 1) :]
        bar.set_postfix_str(f"error={shown.max():.2g}", refresh=not run.ledger.shape)

    # Updates come in very different sizes, so only the clock decides when to redraw.
    with tqdm(unit=" evals", miniters=1) as bar, (run.likelihood or run.g).reporting_to(bar.update):
        run.listener = show
        yield
        bar.update(run.ledger.n_evals - bar.n)
        show(run.ledger.estimate, run.ledger.error)
