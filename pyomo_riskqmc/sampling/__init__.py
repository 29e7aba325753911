"""Laws, samplers, scenarios and the random streams that they are drawn from."""
