"""From bath to certificate to board, and the field check."""
