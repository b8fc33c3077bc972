"""One package per method, behind the protocol in `protocol.py`. Internal."""
