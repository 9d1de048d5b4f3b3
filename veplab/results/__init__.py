"""A stored result: the names of its files, their one writer and their one reader."""
