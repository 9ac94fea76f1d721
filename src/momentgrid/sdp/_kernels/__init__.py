"""The solver's compiled code, and the flat records through which it sees an SDP."""
