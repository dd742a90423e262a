"""One way of solving a follower per file, behind `protocol.Engine`."""
