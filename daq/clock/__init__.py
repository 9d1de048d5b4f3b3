"""When each sample was taken, from times that can only be late: stamps and arrivals."""
