"""What every defence is built from. Import these names from `testbed.defences`."""
