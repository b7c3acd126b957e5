"""Process control: no descendant outlives its simulation, and a simulator may fork."""
