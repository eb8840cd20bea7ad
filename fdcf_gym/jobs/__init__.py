"""Long work: cut into parts, spread over workers or a cluster, and resumed from its folder."""
