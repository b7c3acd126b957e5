import numpy as np


def simulate(a, k):
    y = a * np.exp(-k * np.arange(4.0))
    return {"y": np.array([y, 2 * y]), "z": complex(a, k)}
