"""What travels between boards and gateway: frames, messages and rounds."""
