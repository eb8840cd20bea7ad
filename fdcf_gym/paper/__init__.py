"""`fdcf reproduce`: the paper's figures, one file each."""
