"""Time schemes, step control and well control."""
