"""What the flow carries: solutes, and the paths and travel times of the water itself."""
