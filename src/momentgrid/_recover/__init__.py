"""From an approximate SDP solution to points and proofs."""
