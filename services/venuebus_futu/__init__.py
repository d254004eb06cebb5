"""The Futu desktop app's socket plugin: quotes from four markets, and Hong Kong orders."""
