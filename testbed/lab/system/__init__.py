"""The lab's namespaces, processes and system calls, and what this machine can take."""
