import numpy as np

NAME = "load"


def simulate(x):
    assert x["address"].startswith("ftp:")
    return {"stress": np.full(4001, x.get(NAME, 1.0) / x["t"], dtype=np.float32)}
