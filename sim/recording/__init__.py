"""What is kept of the events of either engine, in constant memory."""
