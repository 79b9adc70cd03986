"""What tests the product: the bench, rigs, the demo, campaigns, studies and benchmarks."""
