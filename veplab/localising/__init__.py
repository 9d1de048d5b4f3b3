"""From a stored average to findings. Each analysis has its options and its words in one module."""
