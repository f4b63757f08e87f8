"""Search for the best settings of an agent, a recipe or a training run."""
