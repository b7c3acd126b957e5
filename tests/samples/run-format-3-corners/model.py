def simulate(t, w, load):
    return {"stress": load / (t * w)}
