"""Programs written against release 0.1.0 keep working: its manual runs, and its calls bind."""

import doctest
import inspect
import operator
import re
from pathlib import Path

import pytest
from matplotlib import pyplot
from scipy import stats

import slr_plugin as slr

RELEASE = Path(__file__).parents[1] / "data" / "release_0_1_0"
_, *PARTS = re.split(r"(?m)^## (.*)\n", (RELEASE / "manual.txt").read_text("utf-8"))
PAGES = dict(zip(PARTS[::2], PARTS[1::2], strict=True))
SIGNATURES = dict(
    re.findall(r"(?m)^([\w.]+)(.*)$", (RELEASE / "signatures.txt").read_text("utf-8"))
)
DECIMAL = re.compile(r"-?\d+\.\d*(?![\de])")


class LastDigitMayMove(doctest.OutputChecker):
    """A value printed to six or more places may move within its error, and round the other way."""

    def check_output(self, want, got, optionflags):
        if super().check_output(want, got, optionflags):
            return True
        if DECIMAL.sub("#", want).split() != DECIMAL.sub("#", got).split():
            return False
        return all(map(self.agree, DECIMAL.findall(want), DECIMAL.findall(got)))

    @staticmethod
    def agree(want, got):
        places = max(len(number.partition(".")[2]) for number in (want, got))
        return abs(float(want) - float(got)) <= (1.5 * 10.0**-places if places >= 6 else 0)


@pytest.mark.parametrize(
    ("got", "passes"), [("3.000000001", True), ("3.000000003", False), ("3.1", False), ("x", False)]
)
def test_the_checker_allows_only_the_last_digit_to_move(got, passes):
    assert LastDigitMayMove().check_output("3.0\n", got + "\n", 0) == passes


@pytest.mark.parametrize("page", PAGES)
def test_the_released_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(PAGES[page], {"__name__": "__main__"}, page, None, 0)
    # The wording of a message is no promise, though the kind of exception is.
    flags = doctest.ELLIPSIS | doctest.IGNORE_EXCEPTION_DETAIL
    outcome = doctest.DocTestRunner(LastDigitMayMove(), optionflags=flags).run(test)
    pyplot.close("all")
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_released_name_takes_the_same_arguments(name):
    public = operator.attrgetter(name)(slr)
    module, _, last = name.rpartition(".")
    if module in ("", "theory"):
        assert last in (slr.theory if module else slr).__all__
    if not SIGNATURES[name]:
        return
    released = inspect.signature(eval(f"lambda {SIGNATURES[name][1:-1]}: None")).parameters
    now = inspect.signature(public).parameters
    for position, old in enumerate(released.values()):
        if old.kind is old.VAR_KEYWORD:
            assert old.kind in [new.kind for new in now.values()]
            continue
        new = now[old.name]
        assert old.default is old.empty or new.default == old.default
        assert new.kind in (old.kind, new.POSITIONAL_OR_KEYWORD)
        assert old.kind is old.KEYWORD_ONLY or list(now).index(old.name) == position
    for new in now.values():
        assert new.name in released or new.default is not new.empty or new.kind is new.VAR_KEYWORD


def test_a_result_has_the_released_fields():
    result = slr.expect([stats.norm(1)] * 2, lambda x: x[:, 0] * x[:, 1], full_output=True)
    assert abs(result.estimate - 1) <= result.error and 0 <= result.truncation_error <= result.error
    assert result.status == "converged" and isinstance(result.message + result.method, str)
    lower, upper = result.box
    assert (lower < upper).all() and hasattr(result, "decay")
    last = result.history[-1]
    assert last == (last.n_evals, last.estimate, last.error) and last.n_evals <= result.n_evals
