def simulate(x: dict[str, float]) -> dict[str, float]:
    """The cost of material, forming and welding."""
    shell, cap, radius, length = x["shell"], x["cap"], x["radius"], x["length"]
    material = 0.6224 * shell * radius * length + 1.7781 * cap * radius**2
    return {"cost": material + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius}
