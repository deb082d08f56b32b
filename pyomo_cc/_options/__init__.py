"""Our options, and parsers for values as people type them."""
