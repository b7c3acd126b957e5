import pytest

from swarmdist.problem.digits import plus_minus
from swarmdist.problem.wording import aligned, with_error


@pytest.mark.parametrize(
    ("value", "error", "in_reports", "in_terminals"),
    [
        (33.1512, 0.6612, "33.15 ± 0.66", "33.15 +/- 0.66"),
        (-2165.4, 24.3, "-2,165 ± 24", "-2165 +/- 24"),
        (2165.13, 243.0, "2,170 ± 240", "(2.17 +/- 0.24)e+03"),
        (5.0, 0.0996, "5.00 ± 0.10", "5.00 +/- 0.10"),
        (-1e-5, 0.5, "0.00 ± 0.50", "0.00 +/- 0.50"),
        (1.0, 1e-12, "1 ± 1e-12", "1.0000000 +/- 1.0e-12"),
        (1e300, 2e299, "1e+300 ± 2e+299", "(1.00 +/- 0.20)e+300"),
        (2.5, None, "2.5", "2.5"),
    ],
)
def test_an_estimate_has_the_digits_that_its_error_leaves(value, error, in_reports, in_terminals):
    assert (plus_minus(value, error), with_error(value, error)) == (in_reports, in_terminals)


def test_columns_are_no_wider_than_their_cells_and_numbers_keep_their_text():
    table = aligned(["Name", "n"], [["a", "1.50"], ["longer", "1e5"]])
    assert table.splitlines() == ["Name       n", "------  ----", "a       1.50", "longer   1e5"]
