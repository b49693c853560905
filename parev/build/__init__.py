"""From a `Case` to one rank's `Domain`, and from that to the `Model` that is solved."""
