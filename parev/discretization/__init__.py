"""The flux operator of the enhanced velocity method, and the mass balance of one subdomain."""
