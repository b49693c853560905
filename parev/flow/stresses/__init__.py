"""What acts on an aquifer besides its wells. In the linear model, to which these belong, the pressure is the head."""
