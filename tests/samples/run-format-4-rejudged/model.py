def simulate(t, load):
    return {"damage": [load / t]}
