"""The checks that `tankfuse doctor` makes."""
