"""The loop that joins the model, the stepper and the output."""
