"""Next-hop verification: catching an AS that announces one path and uses another."""
