"""Topics and messages, and one builder for each stage. Runs, replays and studies all use these."""
