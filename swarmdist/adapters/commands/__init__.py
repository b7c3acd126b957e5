"""An external program as the simulator: templates, staging, steps and protocols."""
