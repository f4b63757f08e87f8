"""A benchmark: its settings, its folder, its leaderboard and its report."""
