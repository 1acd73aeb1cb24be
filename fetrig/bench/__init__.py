"""The bench file, the connected instruments, the cabling and the operator."""
