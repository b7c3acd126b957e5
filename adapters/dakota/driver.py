#!/usr/bin/env python3
"""A Dakota analysis driver for a ribbed cantilever plate: driver.py PARAMETERS RESULTS."""

import sys
from pathlib import Path

DENSITY = {"steel": 7850.0, "brass": 8500.0}

parameters, results = map(Path, sys.argv[1:3])
rows = [line.split() for line in parameters.read_text().splitlines()]
x = {name: value for value, name in rows[1 : 1 + int(rows[0][0])]}
width, ribs, gauge = float(x["width"]), int(x["ribs"]), float(x["gauge"]) / 100

mass = DENSITY[x["alloy"]] * gauge * (width + 0.03 * ribs)
stress = 6 * 400 / (gauge * (width * gauge + ribs * 0.03**2)) / 1e6
results.write_text(f"{mass:.15e} mass\n{stress:.15e} stress\n")
