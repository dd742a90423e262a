"""One way of solving a follower per file, behind `problem.response.Engine`."""
