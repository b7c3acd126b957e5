"""Where simulations run: on Ray, in this process, or on a virtual clock."""
