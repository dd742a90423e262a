"""One adapter each for Ipopt, HiGHS and SCIP, with their options and statuses."""
