"""What the `fdcf` commands do. Each plans jobs, spreads them over workers, and fills an output folder."""
