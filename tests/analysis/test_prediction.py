"""How a prediction prints."""

import math

import pytest

from swarmdist.analysis.prediction import Prediction


@pytest.mark.parametrize(("value", "text"), [(18.5, "y = 18.5, +/- inf"), (math.inf, "y = inf, +/- inf")])
def test_an_output_whose_model_has_overflowed_is_printed(value, text):
    prediction = Prediction({"a": 1e9}, supported=False, outputs={"y": value}, errors={"y": math.inf})
    assert text in str(prediction)
