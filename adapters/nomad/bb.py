#!/usr/bin/env python3
"""A NOMAD blackbox for a tubular column, with BB_OUTPUT_TYPE OBJ PB PB: bb.py INPUT. It knows nothing of swarmdist."""

import math
import sys
from pathlib import Path

LOAD, YIELD, YOUNG, LENGTH = 2500.0, 500.0, 0.85e6, 250.0

diameter, wall = map(float, Path(sys.argv[1]).read_text().split())
stress = LOAD / (math.pi * diameter * wall)
buckling = math.pi**2 * YOUNG * (diameter**2 + wall**2) / (8 * LENGTH**2)
print(9.82 * diameter * wall + 2 * diameter, stress - YIELD, stress - buckling)
