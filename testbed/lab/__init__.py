"""The running lab. Only this package touches the operating system."""
