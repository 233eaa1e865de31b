"""From recorded beads to a point spread function (PSF). Arrays here are stacks: Z, Y, X."""
