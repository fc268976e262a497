"""What a command hands back, and how it reaches the terminal and the disk."""
