"""The equations of Lee and Fischer: state, motion, error rate and new orbitals."""
