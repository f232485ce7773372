"""What every layer of tandemq stands on: scenarios, logs, Markov algebra and support."""
