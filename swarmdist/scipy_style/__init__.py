"""`minimize`: the way in for those who know SciPy's."""

from swarmdist.scipy_style.method import minimize

__all__ = ["minimize"]
