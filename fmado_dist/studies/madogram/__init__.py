"""Studies of the λ-madogram and the Pickands function of pairs."""
