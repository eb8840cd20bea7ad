"""A batch of networks, from block to block: the readable one, and the compiled one."""
