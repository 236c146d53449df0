"""From the rules to the chain of reachable states."""
