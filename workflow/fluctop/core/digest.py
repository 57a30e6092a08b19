"""Stable identities from canonical JSON."""

import hashlib
import json
from typing import Any


def digest(settings: Any) -> str:
    """The SHA-256 of canonical JSON. It names stored results and seeds their random numbers."""
    return hashlib.sha256(json.dumps(settings, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
