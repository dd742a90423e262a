"""The doors to HiGHS and SCIP."""
