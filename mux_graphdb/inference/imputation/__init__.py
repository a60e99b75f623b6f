"""Multiple imputation of the open cells (Rubin 1987), on which every interval is measured."""
