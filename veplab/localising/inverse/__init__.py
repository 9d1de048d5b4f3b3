"""Current densities, dipoles and MUSIC for an average, with their figures and files."""
