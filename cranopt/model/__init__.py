"""What is given: the network with its channel model, the power model and the traffic."""
