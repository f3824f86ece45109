"""The gains of observers and of linear feedback."""
