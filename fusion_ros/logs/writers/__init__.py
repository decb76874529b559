"""Files that we write: estimates in several formats, and logs as CSV folders."""
