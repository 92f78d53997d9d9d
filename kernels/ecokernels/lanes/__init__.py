"""What runs on the device: programs for one lane, and the loop that keeps many lanes busy with them."""
