"""The report as one web page. Python works out every number, and its scripts only look them up."""
