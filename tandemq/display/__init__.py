"""How any result is shown: it lists its blocks once, and every view is drawn from them."""
