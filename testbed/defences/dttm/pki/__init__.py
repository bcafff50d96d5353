"""Certificates: how they are made, who holds which, and how an AS obtains one."""
