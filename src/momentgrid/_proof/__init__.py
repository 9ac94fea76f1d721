"""Certificates and their checker. Nothing here imports the relaxation or the solver."""

from momentgrid._proof.certificate import LOWER, UPPER, Certificate, Term, fingerprint
from momentgrid._proof.check import Verdict, verify

__all__ = ["LOWER", "UPPER", "Certificate", "Term", "Verdict", "fingerprint", "verify"]
