"""The parts that summaries and reports are made of. They know no model and no result."""
