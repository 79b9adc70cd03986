"""What `tankfuse demo` plays and shows."""
