"""`traffic-zoo benchmark`: a plan of models and datasets, its runs, and their ranking."""
