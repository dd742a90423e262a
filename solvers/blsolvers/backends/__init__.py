"""One door each to Ipopt, HiGHS and SCIP, with their options and statuses."""
