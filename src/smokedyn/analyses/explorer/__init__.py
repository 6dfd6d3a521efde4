"""A page on which a scenario follows its sliders."""
