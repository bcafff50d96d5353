"""Signed updates: DTTM (CS-BGP), with TTM (SE-BGP) and S-BGP as its special cases."""
