"""SDPA's sparse format, and CSDP's format for an iterate."""

from momentgrid.sdp._sdpa.reading import NamedSDP, read_sdpa
from momentgrid.sdp._sdpa.writing import write_sdpa, write_solution

__all__ = ["NamedSDP", "read_sdpa", "write_sdpa", "write_solution"]
