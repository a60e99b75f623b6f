"""Before observations are made: how accurate a result will be, and what to observe."""
