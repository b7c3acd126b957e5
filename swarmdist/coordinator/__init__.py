"""The life of a design: asked for, screened, journalled, simulated, told."""
