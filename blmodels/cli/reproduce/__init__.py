"""blmodels reproduce: the tables of Koh (2007), rerun."""
