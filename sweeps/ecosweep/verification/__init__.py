"""A second opinion on a store, by plain integration. It shares no verdict code with the classifier."""

from ecosweep.verification.report import Verification, verify

__all__ = ["Verification", "verify"]
