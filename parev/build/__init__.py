"""Turns a case into one rank's subdomain: its cells, rock, boundaries, wells and probes."""
