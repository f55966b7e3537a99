"""Our tokens in libraries that others wrote."""
