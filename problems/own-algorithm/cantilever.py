def simulate(x):
    return {"deflection": sum([61, 37, 19, 7, 1] / x["side"] ** 3)}
