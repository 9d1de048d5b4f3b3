"""One function for each job. `import veplab` offers them, and the command line calls them."""
