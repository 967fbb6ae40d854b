"""The uplink, as a virtual downlink that shares the awake stations with the real one."""
