"""A model's own statistics, by integrating it directly. ``estimate.py`` gives the plan."""
