"""Power models and their curves. `cranopt.power` has the public names."""
