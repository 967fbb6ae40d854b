"""Other people's files: channels, lists of sites and traffic logs."""
