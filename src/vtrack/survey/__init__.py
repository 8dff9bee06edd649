"""The measures of a traffic survey, from finished transits. Nothing here reads or writes a file."""
