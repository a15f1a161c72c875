"""Point spread functions: computed from the optics, measured on beads, or given and checked."""
