"""L, C and H, their composition, and the graph folder."""
