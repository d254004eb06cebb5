"""Shanghai Futures Exchange: settlement prices and files from the member settlement API."""
