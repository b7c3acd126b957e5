"""A stand-in for a real solver: it reads a deck, prints some results, and writes others to a file."""

import sys
from pathlib import Path

if __name__ == "__main__":
    deck = {name: float(value) for name, value in map(str.split, Path(sys.argv[1]).read_text().splitlines())}
    length, width, height, load = (deck[name] for name in ("length", "width", "height", "load"))
    inertia = width * height**3 / 12

    print(f"mass = {deck['density'] * length * width * height:.6E}")
    print(f"tip deflection is {load * length**3 / (3 * deck['young'] * inertia):.6E} mm")
    rows = [f"{node:5d} {load * length * (1 - node / 5) * height / 2 / inertia:14.6E}" for node in range(5)]
    Path("beam.out").write_text("\n".join(["STRESSES", " node         stress", *rows, ""]))
