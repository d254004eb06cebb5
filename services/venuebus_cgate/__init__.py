"""The Moscow Exchange adapter: Plaza-2 through the CGate library."""
