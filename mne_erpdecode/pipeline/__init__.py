"""From a list of files to a study report: the work behind the command line."""
