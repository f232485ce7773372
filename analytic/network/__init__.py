"""From components and events to Kronecker terms. Nothing here knows of queues."""
