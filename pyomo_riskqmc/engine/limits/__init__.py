"""Risk constraints and chance constraints: solving under them, and the policy that keeps them."""
